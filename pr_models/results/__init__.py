"""What a solve returns: the solution, its changes, its certificate and gradients."""
