"""Each host's load over time, before and after, against its capacity."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from cara_audit.account.figures import percent
from cara_audit.report.drawing import BLUE, GRID, ORANGE, RED, RIGHT, RULE, WIDTH, Axis, Canvas, Pen, numbered
from cara_audit.report.table import Source
from cara_audit.report.words import printable

BARS = 120
_HELD_OUT = "#5f9dcd"
_LEARNT = "#b9c6d2"
_PANEL = 40
_ROW = 76
_TOP = 62
_GAP = 14
_LEAST_OVERLOAD = 3  # its height, so that none is too small to see
_HEADROOM = 1.2  # the scale reaches at least this share of capacity
_NAME = 40  # characters


@dataclass(frozen=True)
class Curve:
    """For each bar, the highest load in it as a share of capacity, and whether it has an overload."""

    peaks: np.ndarray
    overloads: np.ndarray
    in_use: bool = True

    @property
    def peak(self) -> float:
        return float(self.peaks.max())


@dataclass(frozen=True)
class Row:
    """One host: before, and after if anything moves."""

    name: str
    curves: tuple[Curve, ...]


@dataclass(frozen=True)
class Period:
    """`learnt` is the share of it that the run learnt from."""

    start: str
    end: str
    learnt: float


def thinned(loads: np.ndarray) -> np.ndarray:
    """From [host, step] to the highest load in each of at most BARS stretches."""
    steps = loads.shape[1]
    bars = min(BARS, steps)
    return np.maximum.reduceat(loads, np.arange(bars) * steps // bars, axis=1)


def busiest(rows: Sequence[Row], most: int) -> list[Row]:
    """The rows with the highest peaks, taken in turn from before and after. The busiest before come first."""
    sides = range(len(rows[0].curves))
    rankings = [sorted(rows, key=lambda row: -row.curves[side].peak) for side in sides]
    in_turn = {row.name: row for pair in zip(*rankings, strict=True) for row in pair}
    return sorted(islice(in_turn.values(), most), key=lambda row: -row.curves[0].peak)


def highest(name: str, rows: Sequence[Row]) -> Row:
    """One row with the highest bar of any of these."""
    curves = []
    for side in zip(*(row.curves for row in rows), strict=True):
        peaks = np.max([curve.peaks for curve in side], axis=0)
        curves.append(Curve(peaks, np.any([curve.overloads for curve in side], axis=0)))
    return Row(name, tuple(curves))


def _short(name: str) -> str:
    text = printable(name)
    half = _NAME // 2
    return text if len(text) <= _NAME else f"{text[:half]}…{text[1 - half :]}"


def _panel(canvas: Canvas, curve: Curve, x: Axis, y: Axis, learnt: float) -> None:
    canvas.line([(x.start, y.start), (x.end, y.start)], Pen(GRID, 1))
    if not curve.in_use:
        canvas.text((x.at(0.5), y.at(y.high / 2)), "empty")
        return
    peaks = curve.peaks.tolist()
    edges = [x.at(k / len(peaks)) for k in range(len(peaks) + 1)]
    within = [y.at(min(peak, 1)) for peak in peaks]
    split = math.ceil(learnt * len(peaks))
    canvas.bars(edges[: split + 1], within[:split], y.start, _LEARNT)
    canvas.bars(edges[split:], within[split:], y.start, _HELD_OUT)
    full = y.at(1)
    tops = [
        min(y.at(peak), full - _LEAST_OVERLOAD) if over else full
        for peak, over in zip(peaks, curve.overloads.tolist(), strict=True)
    ]
    canvas.bars(edges, tops, full, RED)
    canvas.line([(x.start, full), (x.end, full)], RULE)
    canvas.text((x.end, y.start + 8), f"peak {percent(curve.peak)}", "end")


def over_time(rows: Sequence[Row], period: Period, source: Source) -> str:
    titles = ("Before", "After") if len(rows[0].curves) == 2 else ("As placed",)
    canvas = Canvas(_TOP + _ROW * len(rows))
    fills = {"Learnt from": _LEARNT, "Held out": _HELD_OUT, "Overload": RED}
    canvas.legend([*((name, Pen(colour, 9)) for name, colour in fills.items()), ("Capacity", RULE)])
    canvas.text((2, 30), f"From {period.start} to {period.end}", "start")
    width = (WIDTH - 4 + _GAP) / len(titles)
    columns = [Axis(0, 1, 2 + k * width, 2 + (k + 1) * width - _GAP) for k in range(len(titles))]
    for title, x in zip(titles, columns, strict=True):
        canvas.text((x.at(0.5), _TOP - 11), title, bold=True)
    for k, row in enumerate(rows):
        top = _TOP + k * _ROW
        canvas.text((2, top + 6), _short(row.name), "start", bold=True)
        reach = max(_HEADROOM, *(curve.peak for curve in row.curves))
        y = Axis(0, reach, top + 16 + _PANEL, top + 16)
        for curve, x in zip(row.curves, columns, strict=True):
            _panel(canvas, curve, x, y, period.learnt)
    return canvas.svg(source)


def ranked(peaks: Sequence[Sequence[float]], source: Source) -> str:
    """`peaks` has every host's peak in percent: before, and after if anything moves."""
    dashed = Pen(ORANGE, 1.6, "5 3")
    pens = {"Before": dashed, "After": Pen(BLUE)} if len(peaks) == 2 else {"As placed": dashed}
    canvas = Canvas(250)
    canvas.legend([*pens.items(), ("Capacity", RULE)])
    x = Axis(1, len(peaks[0]), 48, RIGHT)
    y = Axis.around([0, 100, *map(max, peaks)], 208, 50)
    canvas.side_axis(x, y, numbered(y.ticks()), "Peak load, % of capacity")
    canvas.bottom_axis(x, y, numbered(x.ticks(whole=True)), "Hosts, busiest first on each curve")
    canvas.line([(x.start, y.at(100)), (x.end, y.at(100))], RULE)
    for pen, own in zip(pens.values(), peaks, strict=True):
        ranks = enumerate(sorted(own, reverse=True), 1)
        canvas.line([(x.at(rank), y.at(peak)) for rank, peak in ranks], pen)
    return canvas.svg(source)
