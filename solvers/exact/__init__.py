"""The optimum of a small problem as a fraction. Floating point only suggests; it proves nothing."""
