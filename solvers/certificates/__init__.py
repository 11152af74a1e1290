"""The checker of strategies, and the proofs of bounds."""
