"""Refusing an assumption that is out of range, under the name of its option."""

from collections.abc import Sequence

from cara_audit.errors import InputError


def within(option: str, values: float | Sequence[float], low: float, high: float, length: int = 0) -> None:
    """`length`, if it is not 0, is how many values there must be."""
    listed = values if isinstance(values, Sequence) else [values]
    if length and len(listed) != length:
        raise InputError(f"{option} takes {length} values with commas between them, not {len(listed)}")
    for value in listed:
        if not low <= value <= high:  # NaN fails too
            raise InputError(f"{option} must be from {low:,} to {high:,}, not {value}")
