"""Filters that only save time. docs/filters.md says what each bounds, and why that is safe."""
