"""Consolidation, one cluster at a time: plans on ever fewer hosts, and their tests in every condition."""
