"""The three routes from a programme to HiGHS: highspy, cvxpy and Pyomo.

Of `solvers` it may import `run` and `certificates`.
"""
