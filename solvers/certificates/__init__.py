"""Proofs of bounds, and their checker. Nothing here imports a solver."""
