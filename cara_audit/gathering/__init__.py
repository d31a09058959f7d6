"""From the verifier's records to `Facts`, and to what `verify` and `run` return. Nothing here checks."""
