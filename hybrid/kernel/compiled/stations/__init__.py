"""Stations: stocks whose entities wait, are served and move on. `protocol` says what every kind does."""
