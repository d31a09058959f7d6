"""Positions that share a value, such as the VMs of one host."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TypeVar

T = TypeVar("T")


def members(values: Mapping[int, T] | Sequence[T]) -> dict[T, tuple[int, ...]]:
    """For each value, the keys or positions that have it. Both are in the order given."""
    found = defaultdict(list)
    for position, value in values.items() if isinstance(values, Mapping) else enumerate(values):
        found[value].append(position)
    return {value: tuple(positions) for value, positions in found.items()}
