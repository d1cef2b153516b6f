"""The one linearisation behind steps, classes, sigmas, tests and identifiability."""
