"""A run: the driver, its journal and lifecycle, scheduling, witnessing and replication."""
