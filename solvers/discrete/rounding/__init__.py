"""Discrete links from a solution of the relaxed LP."""
