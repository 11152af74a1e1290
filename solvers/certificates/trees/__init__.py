"""Proofs that no few new links do better, as trees whose leaves are bounded one by one.

Like the rest of the checker, it imports no solver.
"""
