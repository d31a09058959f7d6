"""The report of an operator's one fleet."""
