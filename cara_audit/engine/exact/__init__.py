"""Exact arithmetic: lattice cells, binomial tails, wealths and ranks."""
