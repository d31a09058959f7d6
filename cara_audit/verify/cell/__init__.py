"""The mathematics of one cell, recomputed from docs/mathematics.md."""
