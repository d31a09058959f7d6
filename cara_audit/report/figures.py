"""The figures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

from cara_audit.report.drawing import INK, WIDTH, Axis, Canvas, Pen, Point, numbered
from cara_audit.report.table import Source
from cara_audit.report.words import printable

BLUE, ORANGE, GREEN, GREY = "#0b62a4", "#c8501e", "#1b7f5c", "#8a929b"
NAMED_HOSTS = 40
_RULE, _RIGHT = Pen(INK, 1), WIDTH - 16
_HOST_TITLES = ("Peak load, % of capacity", "Scenes overloaded, %")


@dataclass(frozen=True)
class Interval:
    """An end is None where there is none: the interval is one-sided, or rests on one environment."""

    label: str
    delta: float
    lower: float | None
    upper: float | None


@dataclass(frozen=True)
class HostMarks:
    """One host's peak load and overloaded scenes, in percent: before, then after if anything moves."""

    name: str
    peaks: tuple[float, ...]
    shares: tuple[float, ...]


def _rows(count: int, top: int, height: int) -> Axis:
    return Axis(-0.5, count - 0.5, top, top + height * count)


def forest(contexts: Sequence[Interval], overall: Interval, safeguard: float, source: Source) -> str:
    rows, dashed = [*contexts, overall], Pen(ORANGE, 1.2, "5 3")
    ends = [0, -safeguard, *(x for row in rows for x in (row.delta, row.lower, row.upper) if x is not None)]
    x, y = Axis.around(ends, 150, _RIGHT), _rows(len(rows), 26, 26)
    canvas = Canvas(int(y.end) + 42)
    canvas.legend([("No change", _RULE), ("Safeguard", dashed)])
    canvas.bottom_axis(x, y, numbered(x.ticks()), "Change in J: CARA less the incumbent")
    for value, pen in ((0, _RULE), (-safeguard, dashed)):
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


def _short(name: str) -> str:
    text = printable(name)
    return text if len(text) <= 18 else text[:8] + "…" + text[-9:]


def _panels(hosts: Sequence[HostMarks]) -> list[tuple[list[tuple[float, ...]], list[float]]]:
    """For each panel, every host's marks, and all the values that its axis must hold."""
    peaks, shares = [host.peaks for host in hosts], [host.shares for host in hosts]
    return [
        (marks, [*shown, *(value for own in marks for value in own)])
        for marks, shown in ((peaks, (90, 100)), (shares, (0, 1)))
    ]


def _sides(hosts: Sequence[HostMarks], width: float) -> list[tuple[str, Pen]]:
    if len(hosts[0].peaks) == 1:
        return [("As placed", Pen(ORANGE, width, "5 3"))]
    return [("Before", Pen(ORANGE, width, "5 3")), ("After", Pen(BLUE, width))]


def _named_hosts(hosts: Sequence[HostMarks]) -> Canvas:
    names, y, sides = [_short(host.name) for host in hosts], _rows(len(hosts), 26, 17), _sides(hosts, 0)
    left = 12 + 7 * max(map(len, names))
    width = (_RIGHT - left - 24) / 2
    canvas = Canvas(int(y.end) + 42)
    canvas.legend([*sides, ("Capacity", _RULE)])
    for k, name in enumerate(names):
        canvas.text((left - 8, y.at(k)), name, "end")
    for panel, (marks, values) in enumerate(_panels(hosts)):
        start = left + panel * (width + 24)
        x = Axis.around(values, start, start + width)
        canvas.bottom_axis(x, y, numbered(x.ticks(4)), _HOST_TITLES[panel])
        if panel == 0:
            canvas.line([(x.at(100), y.start), (x.at(100), y.end)], _RULE)
        for k, own in enumerate(marks):
            canvas.line([(x.at(value), y.at(k)) for value in own], Pen(GREY, 1))
            for side, value in enumerate(own):
                canvas.dot((x.at(value), y.at(k)), sides[side][1].colour, side == 0)
    return canvas


def _ranked_hosts(hosts: Sequence[HostMarks]) -> Canvas:
    canvas, x, sides = Canvas(400), Axis(1, len(hosts), 48, _RIGHT), _sides(hosts, 1.6)
    canvas.legend([*sides, ("Capacity", _RULE)])
    for panel, (marks, values) in enumerate(_panels(hosts)):
        y = Axis.around(values, 185 + 173 * panel, 50 + 173 * panel)
        canvas.side_axis(x, y, numbered(y.ticks()), _HOST_TITLES[panel])
        if panel == 0:
            canvas.line([(x.start, y.at(100)), (x.end, y.at(100))], _RULE)
        else:
            title = f"The {len(hosts):,} hosts, each curve sorted on its own"
            canvas.bottom_axis(x, y, numbered(x.ticks(whole=True)), title)
        for side, (_, pen) in enumerate(sides):
            ranked = sorted((own[side] for own in marks), reverse=True)
            canvas.line([(x.at(rank), y.at(value)) for rank, value in enumerate(ranked, 1)], pen)
    return canvas


def host_loads(hosts: Sequence[HostMarks], source: Source) -> str:
    return (_named_hosts if len(hosts) <= NAMED_HOSTS else _ranked_hosts)(hosts).svg(source)


def _power_of_ten(exponent: Decimal) -> str:
    if abs(exponent) <= 4:
        return f"{Decimal(1).scaleb(exponent):,f}"
    return "10" + f"{exponent:f}".translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))


def wealth_paths(paths: Mapping[str, Sequence[Point]], threshold: Decimal, source: Source) -> str:
    """A path's points are the scenes seen and log10 of the wealth."""
    pens = {"V": Pen(BLUE), "R": Pen(GREEN, 1.6, "7 2 2 2"), "S": Pen(ORANGE, 1.6, "5 3")}
    points, needed = [point for path in paths.values() for point in path], float(threshold.log10())
    x = Axis(0, max(scenes for scenes, _ in points), 52, _RIGHT - 6)
    y = Axis.around([needed, *(wealth for _, wealth in points)], 230, 50)
    canvas = Canvas(272)
    canvas.legend([*((name, pens[name]) for name in paths), ("Needed to pass", _RULE)])
    ticks = ((tick, _power_of_ten(tick)) for tick in y.ticks(6, whole=True))
    canvas.side_axis(x, y, ticks, "Wealth (log scale)")
    canvas.bottom_axis(x, y, numbered(x.ticks(whole=True)), "Certification scenes seen")
    canvas.line([(x.start, y.at(needed)), (x.end, y.at(needed))], _RULE)
    for name, path in paths.items():
        drawn = [(x.at(scenes), y.at(wealth)) for scenes, wealth in path]
        canvas.line(drawn, pens[name])
        canvas.dot(drawn[-1], pens[name].colour)
    return canvas.svg(source)
