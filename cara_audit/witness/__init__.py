"""A witness who reads the ledger: verify the commitments, refuse a test seen before, and cosign."""
