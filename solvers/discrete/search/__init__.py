"""Local search over discrete links, with exact low-rank updates of the PageRank."""
