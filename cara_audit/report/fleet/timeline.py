"""Each host's load over time, before and after, against its capacity."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

from msgspec.structs import replace

from cara_audit.account.figures import percent
from cara_audit.account.periods import duration, ends
from cara_audit.facts.pictures import BARS, Load, Pictures
from cara_audit.facts.study import Study
from cara_audit.report.content import Figure
from cara_audit.report.drawing import BLUE, GRID, ORANGE, RED, RIGHT, RULE, WIDTH, Axis, Canvas, Pen, numbered
from cara_audit.words import counted, inert

HOSTS_DRAWN = 24
_HELD_OUT = "#5f9dcd"
_LEARNT = "#b9c6d2"
_PANEL = 40
_ROW = 76
_TOP = 62
_GAP = 14
_LEAST_OVERLOAD = 3  # its height, so that none is too small to see
_HEADROOM = 1.2  # the scale reaches at least this share of capacity
_NAME = 40  # characters

Rows = Mapping[str, Sequence[Load]]  # by host: before, and after if anything moves


def _busiest(rows: Rows, sides: int) -> list[str]:
    """The hosts with the highest peaks, taken in turn from before and after. The busiest before lead."""
    rankings = [sorted(rows, key=lambda name: -max(rows[name][side].bars)) for side in range(sides)]
    in_turn = dict.fromkeys(name for pair in zip(*rankings, strict=True) for name in pair)
    return sorted(islice(in_turn, HOSTS_DRAWN), key=lambda name: -max(rows[name][0].bars))


def _highest(loads: Sequence[Load]) -> Load:
    """One load with the highest bar of any of these."""
    bars = map(max, zip(*(load.bars for load in loads), strict=True))
    over = map(any, zip(*(load.over for load in loads), strict=True))
    return replace(loads[0], vms=1, bars=tuple(bars), over=tuple(over))


def _short(name: str) -> str:
    text = inert(name)
    half = _NAME // 2
    return text if len(text) <= _NAME else f"{text[:half]}…{text[1 - half :]}"


def _panel(canvas: Canvas, load: Load, x: Axis, y: Axis, learnt: float) -> None:
    canvas.level(x, y.start, Pen(GRID, 1))
    if not load.vms:
        canvas.text((x.at(0.5), y.at(y.high / 2)), "empty")
        return
    edges = [x.at(k / len(load.bars)) for k in range(len(load.bars) + 1)]
    within = [y.at(min(peak, 1)) for peak in load.bars]
    split = math.ceil(learnt * len(load.bars))
    canvas.bars(edges[: split + 1], within[:split], y.start, _LEARNT)
    canvas.bars(edges[split:], within[split:], y.start, _HELD_OUT)
    full = y.at(1)
    bars = zip(load.bars, load.over, strict=True)
    canvas.bars(
        edges, [min(y.at(peak), full - _LEAST_OVERLOAD) if over else full for peak, over in bars], full, RED
    )
    canvas.level(x, full, RULE)
    canvas.text((x.end, y.start + 8), f"peak {percent(max(load.bars))}", "end")


def _over_time(
    rows: list[tuple[str, Sequence[Load]]], titles: list[str], period: str, learnt: float
) -> Canvas:
    """`learnt` is the share of the period that the run learnt from."""
    canvas = Canvas(_TOP + _ROW * len(rows))
    fills = {"Learnt from": _LEARNT, "Held out": _HELD_OUT, "Overload": RED}
    canvas.legend([*((name, Pen(colour, 9)) for name, colour in fills.items()), ("Capacity", RULE)])
    canvas.text((2, 30), period, "start")
    width = (WIDTH - 4 + _GAP) / len(titles)
    columns = [Axis(0, 1, 2 + k * width, 2 + (k + 1) * width - _GAP) for k in range(len(titles))]
    for title, x in zip(titles, columns, strict=True):
        canvas.text((x.at(0.5), _TOP - 11), title, bold=True)
    for k, (name, loads) in enumerate(rows):
        top = _TOP + k * _ROW
        canvas.text((2, top + 6), _short(name), "start", bold=True)
        y = Axis(0, max(_HEADROOM, *(max(load.bars) for load in loads)), top + 16 + _PANEL, top + 16)
        for load, x in zip(loads, columns, strict=True):
            _panel(canvas, load, x, y, learnt)
    return canvas


def _ranked(rows: Rows, titles: list[str]) -> Canvas:
    peaks = [[100 * max(load.bars) for load in side] for side in zip(*rows.values(), strict=True)]
    pens = dict(zip(titles, (Pen(ORANGE, 1.6, "5 3"), Pen(BLUE)), strict=False))
    canvas = Canvas(250)
    canvas.legend([*pens.items(), ("Capacity", RULE)])
    x = Axis(1, len(rows), 48, RIGHT)
    y = Axis.around([0, 100, *map(max, peaks)], 208, 50)
    canvas.side_axis(x, y, numbered(y.ticks()), "Peak load, % of capacity")
    canvas.bottom_axis(x, y, numbered(x.ticks(whole=True)), "Hosts, busiest first on each curve")
    canvas.level(x, y.at(100), RULE)
    for pen, own in zip(pens.values(), peaks, strict=True):
        ranks = enumerate(sorted(own, reverse=True), 1)
        canvas.line([(x.at(rank), y.at(peak)) for rank, peak in ranks], pen)
    return canvas


def load_figures(study: Study, pictures: Pictures) -> Iterator[Figure]:
    titles = ["Before", "After"] if pictures.moved else ["As placed"]
    rows: Rows = {host.name: (host.before, host.after)[: len(titles)] for host in pictures.hosts}
    used = {name: loads for name, loads in rows.items() if any(load.vms for load in loads)}
    shown = [(name, used[name]) for name in _busiest(used, len(titles))]
    start = study.banks[study.learnt][0]
    stop = study.banks[pictures.latest][1]
    unseen = study.banks.get("certification", (stop,))[0]
    longest = duration(study, -((start - stop) // BARS))
    caption = (
        f"Each bar is the highest load in up to {longest}, so no peak is lost. Each host has its own scale."
    )
    if study.kind == "scenes":
        caption += " The scenes stand in their order, which is not that of a clock."
    if study.later and study.later.first != study.steps:
        caption += " The gap between the history and the later loads is left out."
    if len(used) < len(rows):
        caption += f" Left out, for holding no VM: {counted(len(rows) - len(used), 'host')}."
    if left_out := len(used) - len(shown):
        caption += (
            f" The first row has the highest share of capacity on any host. The {len(shown)} hosts with the "
            f"highest peaks, before or after, follow. The other {left_out:,} are only in the table below."
        )
        highest = [_highest(side) for side in zip(*used.values(), strict=True)]
        shown.insert(0, (f"The highest of all {len(used):,} hosts", highest))
    period = "From {} to {}".format(*ends(study, start, stop))
    yield Figure(
        "hosts",
        "Load over time",
        caption,
        _over_time(shown, titles, period, (unseen - start) / (stop - start)),
    )
    if left_out:
        yield Figure(
            "peaks", "Peak loads", "The peak of every host over the same period.", _ranked(rows, titles)
        )
