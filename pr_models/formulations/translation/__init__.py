"""Programmes and expressions in cvxpy, in Pyomo, and as LP or MPS files."""
