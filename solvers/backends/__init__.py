"""The three routes from a programme to HiGHS: highspy, cvxpy and Pyomo."""
