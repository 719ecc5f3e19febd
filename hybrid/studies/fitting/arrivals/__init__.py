"""Fitting arrival rates to a log."""
