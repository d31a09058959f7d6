"""Tables and plots from a verified ledger."""
