"""Sizing a study before it runs. Every figure here follows from assumptions, not from outcomes."""
