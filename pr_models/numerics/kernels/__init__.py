"""The loops that NumPy cannot express, in C. They are compiled when the package is installed.

`kernels.h` declares them, and `library.kernels` calls them. This package imports only `errors`.
"""
