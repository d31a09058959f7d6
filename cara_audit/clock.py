"""The time that goes into ledgers and cosignatures. It is read in one place, so that tests can set it."""

import time


def seconds() -> int:
    """Since 1970, in UTC."""
    return int(time.time())
