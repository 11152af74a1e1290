"""Branch and bound over discrete links, and the hull LP that bounds its nodes."""
