"""Sparse matrices, linear systems, threads, memory and compiled kernels."""
