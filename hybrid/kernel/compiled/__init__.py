"""The code that Numba compiles. Only `toolchain.build` imports it, in a process of its own."""
