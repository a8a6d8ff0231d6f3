"""Compiling with numba: the cache, vectorised loops, and telling the user to wait."""
