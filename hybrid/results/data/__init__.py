"""The tables and facts of each kind of study. Nothing here prints, plots or stores them."""
