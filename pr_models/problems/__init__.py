"""`Problem`, which checks and compiles a statement, and the recipes that make one.

It may import `compiled` and the layers below that.
"""
