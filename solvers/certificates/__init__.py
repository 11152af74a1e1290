"""The checker of strategies, and the proofs of bounds.

It may import nothing else of `solvers`, no formulation and no solver library.
"""
