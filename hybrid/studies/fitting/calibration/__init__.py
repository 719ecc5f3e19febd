"""Fitting the parameters of the deterministic model to observed series."""
