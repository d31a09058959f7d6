"""The auditor's own files, held against a ledger that has passed its checks. Start at `check.py`."""
