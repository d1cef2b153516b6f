"""The same problem given to IPOPT whole, as an expert would do without drmodels."""
