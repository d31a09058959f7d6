"""Midranks, doubled so that they are integers."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import Any


def midranks(values: Sequence[Any]) -> list[int]:
    """
    >>> midranks([5, 1, 5])
    [5, 2, 5]
    """
    ordered = sorted(values)
    return [bisect_left(ordered, value) + bisect_right(ordered, value) + 1 for value in values]
