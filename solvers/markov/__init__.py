"""How Markov decision processes are solved."""
