"""Heuristics that propose placements. Certification does not depend on how good they are."""
