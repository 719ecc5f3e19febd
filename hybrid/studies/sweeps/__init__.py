"""Studies at many values of the parameters: `sweep` and `sensitivity`."""
