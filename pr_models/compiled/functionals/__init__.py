"""Expressions as arrays: linear rewards, concave terms and counts of links."""
