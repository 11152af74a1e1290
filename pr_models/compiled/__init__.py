"""A problem as arrays, which is what solvers see, and its Bellman operator."""
