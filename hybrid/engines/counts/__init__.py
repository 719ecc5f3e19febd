"""The engines `pos`, `css` and `ssa`, whose replications run inside the compiled kernel."""
