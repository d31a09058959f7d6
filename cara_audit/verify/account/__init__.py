"""The account of a ledger that holds: what it decided, what deserves a warning, and what that rests on."""
