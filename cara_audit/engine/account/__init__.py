"""What a run tells its operator, read back from the ledger. Nothing here decides."""
