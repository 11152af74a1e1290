"""Exact reformulations that keep the LP small: elimination of pages, and aggregated columns."""
