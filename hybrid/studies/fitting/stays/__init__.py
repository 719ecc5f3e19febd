"""Fitting a distribution to observed stays."""
