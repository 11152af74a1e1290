"""Bytes, text and tables on disk, however they were saved. It knows nothing of graphs."""
