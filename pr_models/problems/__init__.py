"""`Problem`, which checks and compiles a statement, and measures of a graph as it is."""
