"""The readers of graphs. `detection` picks one, and `assembly` makes a `Graph` of what it finds."""
