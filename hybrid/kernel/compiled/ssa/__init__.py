"""The exact engine ssa: Gillespie's direct method, one firing at a time."""
