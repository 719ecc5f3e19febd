"""Each kind of study in sentences and short tables, written once for the terminal, notebooks and reports."""
