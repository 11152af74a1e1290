"""Value and policy iteration, and the certificates that they give to every other method."""
