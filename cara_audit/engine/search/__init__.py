"""Exact top-P search of the two-host neighbourhood."""
