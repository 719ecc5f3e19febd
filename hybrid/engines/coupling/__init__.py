"""What `hybrid` adds to `des`: the counts in the kernel, and the channels to and from them."""
