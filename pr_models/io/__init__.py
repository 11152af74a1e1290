"""Graphs, problem files and result folders on disk."""
