"""Compiles the kernel once, keeps it in a cache, and loads it."""
