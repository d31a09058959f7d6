"""Where a figure's values stand.

A plotting library lays text out with the machine's fonts and changes between releases, so `report --check`
could not tell its honest figures from edited ones. Positions here use only IEEE 754's four operations.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal

from cara_audit.facts.pictures import Point

WIDTH = 440  # narrow, so that the text can still be read on a phone


@dataclass(frozen=True)
class Axis:
    """Lays the values from `low` to `high` on the positions from `start` to `end`."""

    low: float
    high: float
    start: float
    end: float

    @classmethod
    def around(cls, values: Sequence[float], start: float, end: float) -> "Axis":
        low, high = min(values), max(values)
        margin = 0.06 * (high - low) or 0.5
        return cls(low - margin, high + margin, start, end)

    def at(self, value: float | Decimal) -> float:
        return self.start + (float(value) - self.low) / (self.high - self.low) * (self.end - self.start)

    def plot(self, side: "Axis", points: Iterable[Point]) -> list[Point]:
        return [(self.at(x), side.at(y)) for x, y in points]

    def ticks(self, most: int, whole: bool) -> list[Decimal]:
        """Multiples of 1, 2 or 5 times a power of ten."""
        least = max(Decimal((self.high - self.low) / most), Decimal(whole))
        step = next(s for k in (1, 2, 5, 10) if (s := Decimal(k).scaleb(least.adjusted())) >= least)
        first, last = math.ceil(Decimal(self.low) / step), math.floor(Decimal(self.high) / step)
        return [(k * step).normalize() for k in range(first, last + 1)]
