"""The checker of policies, and the proofs of bounds, for Markov decision processes.

It may import what `certificates` may.
"""
