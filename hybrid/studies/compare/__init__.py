"""Comparisons of engines, and of samples from anywhere."""
