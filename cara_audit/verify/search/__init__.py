"""The search: the model, the prefix and the selection."""
