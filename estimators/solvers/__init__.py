"""Finding the best fit: start values, Gauss-Newton, IPOPT, and the check of their answers."""
