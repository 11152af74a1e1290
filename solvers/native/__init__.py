"""The programme as users are handed it: a cvxpy model, a Pyomo model or a file."""
