"""From a declared `Model` to a `FlatModel`: names are resolved, strata written out, and all is checked."""
