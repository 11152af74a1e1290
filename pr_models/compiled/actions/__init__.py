"""Controls as arrays: the admissible transition rows, or actions, of each controlled page."""
