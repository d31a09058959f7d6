"""Placements: actions, the model, validity, burdens and the order of moves."""
