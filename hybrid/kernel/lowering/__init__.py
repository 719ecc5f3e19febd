"""Lowering: from a flat model to the arrays of numbers that the kernel runs."""
