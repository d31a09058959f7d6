"""Filters that only save time. CONTRIBUTING.md says what each bounds, and why that is safe."""
