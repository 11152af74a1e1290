"""The checker for Markov decision processes. Like its parent package, it imports no solver."""
