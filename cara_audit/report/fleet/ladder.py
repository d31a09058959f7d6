"""A consolidation's clusters, and their rungs: hosts against overload."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from cara_audit.account import ladder
from cara_audit.account.figures import percent
from cara_audit.facts.consolidation import Cluster, Consolidation
from cara_audit.facts.pictures import Point
from cara_audit.facts.study import Study
from cara_audit.report.content import Figure, Part, Share, Table, Value
from cara_audit.report.drawing import (
    BLUE,
    DASHED,
    GREEN,
    GREY,
    INK,
    ORANGE,
    RED,
    RIGHT,
    Axis,
    Canvas,
    Pen,
    numbered,
)
from cara_audit.words import counted

_HIGHEST = 4  # times the budget. A worse placement stands at the top edge, so that the budget stays in view
_MARKS = {
    "today": ("Today", Pen(INK, 0, "hollow")),
    "released": ("Released", Pen(BLUE, 0)),
    "passed": ("Passed", Pen(GREEN, 0)),
    "failed": ("Failed", Pen(RED, 0)),
    "untested": ("Not tested", Pen(GREY, 0)),
}


class _Mark(NamedTuple):
    hosts: int
    overload: float | None
    result: str


def _marks(cluster: Cluster) -> Iterator[_Mark]:
    """Each rung in its worst condition."""
    for position, rung in enumerate(cluster.rungs):
        worst = max((one.overload for one in (*rung.conditions, *rung.failures)), default=None)
        yield _Mark(rung.hosts, worst, "released" if position == cluster.position else rung.result)


def _labels(canvas: Canvas, marks: Sequence[tuple[_Mark, Point]], x: Axis) -> None:
    """They stand on lines of their own above the plot, so that none covers another."""
    firsts = {rung.result: (rung, at) for rung, at in reversed(marks)}
    for line, (rung, at) in enumerate(
        firsts[key] for key in ("today", "released", "failed") if key in firsts
    ):
        height = 52 + 15 * line
        canvas.line([(at[0], height + 7), at], Pen(GREY, 0.8, "1 2"))
        text = f"{_MARKS[rung.result][0]}: {percent(rung.overload or 0)} on {counted(rung.hosts, 'host')}"
        shift, anchor = (-3, "start") if at[0] <= (x.start + x.end) / 2 else (3, "end")
        canvas.text((at[0] + shift, height), text, anchor)


def _figure(rungs: Sequence[_Mark], budget: float, reserve: bool) -> Figure:
    """Today's placement comes first, as if it were a rung."""
    tested = [rung.overload for rung in rungs if rung.overload is not None]
    top = 100 * min(max(1.2 * budget, *tested), _HIGHEST * budget)
    counts = [rung.hosts for rung in rungs]
    x = Axis(max(counts) + 0.5, min(counts) - 0.5, 56, RIGHT)
    y = Axis(-0.06 * top, top, 280, 112)
    canvas = Canvas(322)
    canvas.legend(key for result, key in _MARKS.items() if any(rung.result == result for rung in rungs))
    levels = {"Budget": (budget, Pen(ORANGE))}
    if reserve:
        levels["Half of it, which a history must stay under"] = budget / 2, DASHED
    canvas.legend([(name, pen) for name, (_, pen) in levels.items()], 28)
    canvas.side_axis(x, y, ((tick, f"{tick:f} %") for tick in y.ticks()), "Overload")
    canvas.bottom_axis(x, y, numbered(Axis(x.high, x.low, 0, 1).ticks(8, whole=True)), "Hosts in use")
    for level, pen in levels.values():
        canvas.level(x, y.at(100 * level), pen)
    marks = [(rung, (x.at(rung.hosts), y.at(min(100 * (rung.overload or 0), top)))) for rung in rungs]
    canvas.line([at for _, at in marks[: len(tested)]], Pen(GREY, 1))
    _labels(canvas, marks, x)
    for rung, at in marks:
        # With no overload to stand at, it lies on the frame, below zero.
        place = (at[0], y.start) if rung.overload is None else at
        canvas.dot(place, _MARKS[rung.result][1].colour, hollow=rung.result == "today")
    caption = (
        "The share of time that the hosts in use were overloaded: today on the test's loads as they were, "
        "and each rung in its worst condition. Rungs are tested from left to right, until one fails."
    )
    if max(tested) > _HIGHEST * budget:
        caption += f" Whatever is over {_HIGHEST} times the budget stands at the top edge."
    return Figure("ladder", "Hosts against overload", caption, canvas)


def _share(overload: float | None) -> Share | None:
    return None if overload is None else Share.of(overload)


def _rungs(fleet: Consolidation) -> Table:
    rows: list[tuple[Value, ...]] = []
    for cluster in fleet.clusters:
        freed: set[str] = set()
        for number, (rung, mark) in enumerate(zip(cluster.rungs, _marks(cluster), strict=True), 1):
            shares = _share(rung.overload), _share(rung.worst_loss.overload if rung.worst_loss else None)
            result = _MARKS[mark.result][0].lower()
            emptied = ", ".join(host for host in rung.freed if host not in freed)
            why = ladder.failure(rung, cluster, fleet)
            rows.append((cluster.name, number, rung.hosts, *shares, result, rung.moves, emptied, why))
            freed = set(rung.freed)
    columns = {
        "cluster": "Cluster" if len(fleet.clusters) > 1 else None,
        "rung": "Rung",
        "hosts": "Hosts in use",
        "overload": "Time overloaded",
        "after_loss": "After the worst loss" if fleet.losses else None,
        "result": "Result",
        "vms_moved": "VMs moved",
        "newly_freed": "Also frees",
        "reason": None,  # the table of clusters gives it
    }
    caption = (
        f"Every rung was committed before the test, against a budget of {ladder.budget(fleet)}. Overloads "
        "are as tested, with any growth and reserve. Moves are counted from today's placement."
    )
    return Table("ladder", "The rungs", caption, columns, rows)


def _clusters(study: Study, fleet: Consolidation) -> Table:
    rows: list[tuple[Value, ...]] = []
    for cluster in fleet.clusters:
        rung = cluster.released
        loss = rung.worst_loss if rung else None
        shares = cluster.today.overload, rung.overload if rung else None, loss.overload if loss else None
        why = "" if fleet.outcome == "recovered" else ladder.stopped(study, fleet, cluster)
        rows.append((cluster.name, len(cluster.hosts), len(cluster.freed), *map(_share, shares), why))
    columns = {
        "cluster": "Cluster" if any(cluster.name for cluster in fleet.clusters) else None,
        "hosts": "Hosts",
        "freed": "Freed",
        "today": "Overloaded today",
        "overload": "As released",
        "after_loss": "After the worst loss" if fleet.losses else None,
        "reason": "Why no more go",
    }
    caption = (
        "Each row has its own test. One with no release keeps its placement, and nothing is certified of it."
    )
    return Table("clusters", "Clusters", caption, columns, rows)


def ladder_parts(study: Study, fleet: Consolidation) -> Iterator[Part]:
    yield _clusters(study, fleet)
    climbed = [cluster for cluster in fleet.clusters if cluster.rungs]
    if fleet.tested and len(climbed) == 1:
        (cluster,) = climbed
        today = _Mark(cluster.today.hosts, cluster.today.overload, "today")
        yield _figure([today, *_marks(cluster)], float(fleet.budget), study.kind == "history")
    yield _rungs(fleet)
