"""Studies on disk: folders that can be opened and resumed, and tables as CSV."""
