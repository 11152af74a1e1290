"""The checker of policies, and the proofs of bounds, for MDPs."""
