"""Private. Studies: `run`, `compare`, `sweep`, `sensitivity` and the fitters, and how they are executed."""
