"""The methods for Markov decision processes.

Of `solvers` it may import `exact`, `backends`, `run` and `certificates`.
"""
