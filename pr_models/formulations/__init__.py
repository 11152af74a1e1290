"""The occupation-measure programme, block by block, and its cvxpy and Pyomo forms."""
