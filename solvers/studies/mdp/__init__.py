"""`audit` and `compare` for Markov decision processes."""
