"""The decision: replay, tests, terminal actions and gates."""
