"""The distributions that a draw can follow, and what is worked out from them without drawing."""
