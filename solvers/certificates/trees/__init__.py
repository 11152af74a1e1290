"""The nodes of a branch-and-bound tree, their bounds, and the check of a stored tree."""
