"""SVG whose bytes depend on the values alone.

A plotting library lays text out with the machine's fonts and changes between releases, so `report --check`
could not tell its honest figures from edited ones. Positions here use only IEEE 754's four operations.
"""

import html
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import groupby

from cara_audit.facts.pictures import Point
from cara_audit.words import inert

WIDTH = 440  # narrow, so that the text can still be read on a phone
RIGHT = WIDTH - 16
INK = "#1c2430"
GRID = "#e6e9ec"
GREY = "#8a929b"
BLUE = "#0b62a4"
ORANGE = "#c8501e"
GREEN = "#1b7f5c"
RED = "#b3261e"


@dataclass(frozen=True)
class Pen:
    colour: str
    width: float = 1.6
    dashes: str = "none"


RULE = Pen(INK, 1)
DASHED = Pen(ORANGE, 1.2, "5 3")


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

    def at(self, value: float) -> float:
        return self.start + (value - self.low) / (self.high - self.low) * (self.end - self.start)

    def ticks(self, most: int = 5, whole: bool = False) -> list[Decimal]:
        """Multiples of 1, 2 or 5 times a power of ten."""
        least = max(Decimal((self.high - self.low) / most), Decimal(whole))
        step = next(s for k in (1, 2, 5, 10) if (s := Decimal(k).scaleb(least.adjusted())) >= least)
        first, last = math.ceil(Decimal(self.low) / step), math.floor(Decimal(self.high) / step)
        return [(k * step).normalize() for k in range(first, last + 1)]


class Canvas:
    def __init__(self, height: int) -> None:
        self.height = height
        self._shapes: list[str] = []

    def line(self, points: Iterable[Point], pen: Pen) -> None:
        path = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
        self._shapes.append(
            f'<polyline points="{path}" fill="none" stroke="{pen.colour}" stroke-width="{pen.width}" '
            f'stroke-dasharray="{pen.dashes}"/>'
        )

    def dot(self, at: Point, colour: str, hollow: bool = False) -> None:
        look = (
            f'r="5" fill="#fff" stroke="{colour}" stroke-width="1.6"'
            if hollow
            else f'r="3.2" fill="{colour}"'
        )
        self._shapes.append(f'<circle cx="{at[0]:.1f}" cy="{at[1]:.1f}" {look}/>')

    def bars(self, edges: Sequence[float], tops: Sequence[float], floor: float, colour: str) -> None:
        """Bars side by side. There is one more edge than there are bars."""
        path = f"M{edges[0]:.1f},{floor:.1f}"
        for top, run in groupby(zip(tops, edges[1:], strict=True), key=lambda bar: f"{bar[0]:.1f}"):
            *_, (_, right) = run
            path += f"V{top}H{right:.1f}"
        self._shapes.append(f'<path d="{path}V{floor:.1f}z" fill="{colour}"/>')

    def text(self, at: Point, text: str, anchor: str = "middle", bold: bool = False) -> None:
        """`at` is halfway up the letters."""
        look = f'text-anchor="{anchor}" font-weight="bold"' if bold else f'text-anchor="{anchor}"'
        self._shapes.append(
            f'<text x="{at[0]:.1f}" y="{at[1] + 4:.1f}" {look}>{html.escape(inert(text))}</text>'
        )

    def bottom_axis(self, x: Axis, y: Axis, ticks: Iterable[tuple[Decimal, str]], title: str) -> None:
        top, bottom = sorted((y.start, y.end))
        for value, label in ticks:
            position = x.at(float(value))
            self.line([(position, top), (position, bottom)], Pen(GRID, 1))
            self.text((position, bottom + 11), label)
        self.text(((x.start + x.end) / 2, bottom + 30), title)

    def side_axis(self, x: Axis, y: Axis, ticks: Iterable[tuple[Decimal, str]], title: str) -> None:
        for value, label in ticks:
            position = y.at(float(value))
            self.level(x, position, Pen(GRID, 1))
            self.text((x.start - 5, position), label, "end")
        self.text((2, y.end - 14), title, "start")

    def level(self, x: Axis, height: float, pen: Pen) -> None:
        self.line([(x.start, height), (x.end, height)], pen)

    def legend(self, keys: Iterable[tuple[str, Pen]], y: int = 10) -> None:
        """A pen with no width stands for a dot, which is hollow if the pen has dashes."""
        x = 2.0
        for label, pen in keys:
            if pen.width:
                self.line([(x, y), (x + 22, y)], pen)
            else:
                self.dot((x + 15, y), pen.colour, pen.dashes != "none")
            self.text((x + 26, y), label, "start")
            x += 40 + 6 * len(label)

    def svg(self, description: str) -> str:
        lines = [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{self.height}" '
            f'viewBox="0 0 {WIDTH} {self.height}" font-family="Arial, Helvetica, sans-serif" font-size="12" '
            f'fill="{INK}">',
            f"<desc>{description}</desc>",
            '<rect width="100%" height="100%" fill="#fff"/>',
        ]
        return "\n".join([*lines, *self._shapes, "</svg>\n"])


def numbered(ticks: Iterable[Decimal]) -> Iterator[tuple[Decimal, str]]:
    return ((tick, f"{tick:,f}") for tick in ticks)
