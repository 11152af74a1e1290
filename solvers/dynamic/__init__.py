"""Value and policy iteration, and the certificates that they give to every other method.

Of `solvers` it may import `backends` and the layers below that.
"""
