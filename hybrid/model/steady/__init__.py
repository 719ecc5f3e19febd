"""Starts from the stationary distribution, for `initial = "steady"`."""
