"""Poisson simulation, step by step: the engines pos and css, and the lumped part of hybrid."""
