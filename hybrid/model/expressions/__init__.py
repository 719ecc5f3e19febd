"""Expressions: their parser, their tree, and what each operator, function and table means."""
