"""Controls as arrays: the set of admissible rows, or actions, of each controlled page."""
