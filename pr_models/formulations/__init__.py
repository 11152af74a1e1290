"""The occupation-measure programme in named blocks, and its forms for cvxpy, Pyomo and files.

It solves nothing.
"""
