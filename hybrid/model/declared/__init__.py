"""`Model`, as the user declares it: the keys of the model file, each checked by itself."""
