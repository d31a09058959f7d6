"""Measurements that the manual cites. Each module runs with `python -m`."""
