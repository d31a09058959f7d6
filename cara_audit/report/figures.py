"""The figures of a study, and of a repair's test."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

from cara_audit.report.drawing import (
    BLUE,
    GREEN,
    INK,
    ORANGE,
    RIGHT,
    RULE,
    WIDTH,
    Axis,
    Canvas,
    Pen,
    Point,
    numbered,
)
from cara_audit.report.table import Source


@dataclass(frozen=True)
class Interval:
    """An end is None where there is none: the interval is one-sided, or rests on one environment."""

    label: str
    delta: float
    lower: float | None
    upper: float | None


def _rows(count: int, top: int, height: int) -> Axis:
    return Axis(-0.5, count - 0.5, top, top + height * count)


def forest(contexts: Sequence[Interval], overall: Interval, safeguard: float, source: Source) -> str:
    rows, dashed = [*contexts, overall], Pen(ORANGE, 1.2, "5 3")
    ends = [0, -safeguard, *(x for row in rows for x in (row.delta, row.lower, row.upper) if x is not None)]
    x, y = Axis.around(ends, 150, RIGHT), _rows(len(rows), 26, 26)
    canvas = Canvas(int(y.end) + 42)
    canvas.legend([("No change", RULE), ("Safeguard", dashed)])
    canvas.bottom_axis(x, y, numbered(x.ticks()), "Change in J: CARA less the incumbent")
    for value, pen in ((0, RULE), (-safeguard, dashed)):
        canvas.line([(x.at(value), y.start), (x.at(value), y.end)], pen)
    for k, row in enumerate(rows):
        pen, level = Pen(INK if row is overall else BLUE), y.at(k)
        canvas.text((x.start - 6, level), row.label, "end")
        if row.upper is not None:
            left, right = x.start if row.lower is None else x.at(row.lower), x.at(row.upper)
            canvas.line([(left, level), (right, level)], pen)
            for end, barb in ((left, 5 * (row.lower is None)), (right, 0)):
                canvas.line([(end + barb, level - 4), (end, level), (end + barb, level + 4)], pen)
        canvas.dot((x.at(row.delta), level), pen.colour)
    return canvas.svg(source)


def funnel(stages: Sequence[tuple[str, int]], source: Source) -> str:
    x, y = Axis(0, stages[0][1], 135, WIDTH - 50), _rows(len(stages), 4, 27)
    canvas = Canvas(int(y.end) + 4)
    for k, (label, count) in enumerate(stages):
        canvas.text((x.start - 6, y.at(k)), label, "end")
        bar = Pen(GREEN if k == len(stages) - 1 else BLUE, 18)
        canvas.line([(x.start, y.at(k)), (x.at(count), y.at(k))], bar)
        canvas.text((x.at(count) + 5, y.at(k)), f"{count:,}", "start")
    return canvas.svg(source)


def _power_of_ten(exponent: Decimal) -> str:
    if abs(exponent) <= 4:
        return f"{Decimal(1).scaleb(exponent):,f}"
    return "10" + f"{exponent:f}".translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))


def wealth_paths(paths: Mapping[str, Sequence[Point]], threshold: Decimal, source: Source) -> str:
    """A path's points are the scenes seen and log10 of the wealth."""
    pens = {"V": Pen(BLUE), "R": Pen(GREEN, 1.6, "7 2 2 2"), "S": Pen(ORANGE, 1.6, "5 3")}
    points, needed = [point for path in paths.values() for point in path], float(threshold.log10())
    x = Axis(0, max(scenes for scenes, _ in points), 52, RIGHT - 6)
    y = Axis.around([needed, *(wealth for _, wealth in points)], 230, 50)
    canvas = Canvas(272)
    canvas.legend([*((name, pens[name]) for name in paths), ("Needed to pass", RULE)])
    ticks = ((tick, _power_of_ten(tick)) for tick in y.ticks(6, whole=True))
    canvas.side_axis(x, y, ticks, "Wealth (log scale)")
    canvas.bottom_axis(x, y, numbered(x.ticks(whole=True)), "Certification scenes seen")
    canvas.line([(x.start, y.at(needed)), (x.end, y.at(needed))], RULE)
    for name, path in paths.items():
        drawn = [(x.at(scenes), y.at(wealth)) for scenes, wealth in path]
        canvas.line(drawn, pens[name])
        canvas.dot(drawn[-1], pens[name].colour)
    return canvas.svg(source)
