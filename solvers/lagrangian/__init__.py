"""Coupling constraints and concave terms by column generation on policy iteration.

Of `solvers` it may import `dynamic` and the layers below that.
"""
