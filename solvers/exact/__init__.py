"""The optimum as a fraction, in rational arithmetic.

Of `solvers` it may import `dynamic` and the layers below that.
"""
