"""Scalar loops that run in Python on small input and through Numba on large input."""
