"""Ledger format, keys, writer, reader and checkpoints. Knows no statistics."""
