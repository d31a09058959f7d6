"""A consolidation."""
