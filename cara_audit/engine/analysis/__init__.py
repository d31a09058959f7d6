"""The tables of a study: contrasts, gates and Development-B."""
