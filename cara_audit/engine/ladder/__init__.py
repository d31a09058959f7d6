"""Consolidation: the heuristic that finds placements on ever fewer hosts."""
