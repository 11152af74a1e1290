"""The solvers and the checker. This folder is imported as `pr_models.solvers`.

`solve` picks one of the `methods`, and `conclude` passes its outcome through the checker.
"""
