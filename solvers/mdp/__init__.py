"""The methods for Markov decision processes."""
