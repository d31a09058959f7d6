"""Certified VM placement repair, with a ledger that a stranger can check."""
