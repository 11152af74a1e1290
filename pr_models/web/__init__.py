"""Graphs, sets of pages, the surfer's Markov chain, PageRank and TrafficRank."""
