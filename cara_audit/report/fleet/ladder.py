"""A consolidation's rungs: hosts against overload."""

from collections.abc import Iterator, Sequence

from cara_audit.account import ladder
from cara_audit.account.figures import percent
from cara_audit.facts.fleet import Consolidation, Rung
from cara_audit.facts.pictures import Point
from cara_audit.facts.study import Study
from cara_audit.report.content import Figure, Part, Share, Table, Value
from cara_audit.report.drawing import (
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
    "passed": ("Passed", Pen(GREEN, 0)),
    "failed": ("Failed", Pen(RED, 0)),
    "untested": ("Not tested", Pen(GREY, 0)),
}


def _name(rung: Rung) -> str:
    return "Released" if rung.released else _MARKS[rung.result][0]


def _labels(canvas: Canvas, marks: Sequence[tuple[Rung, Point]], x: Axis) -> None:
    """They stand on lines of their own above the plot, so that none covers another."""
    for line, (rung, at) in enumerate(
        mark for mark in marks if _name(mark[0]) in ("Today", "Released", "Failed")
    ):
        height = 52 + 15 * line
        canvas.line([(at[0], height + 7), at], Pen(GREY, 0.8, "1 2"))
        text = f"{_name(rung)}: {percent(rung.overload or 0)} on {counted(rung.hosts, 'host')}"
        shift, anchor = (-3, "start") if at[0] <= (x.start + x.end) / 2 else (3, "end")
        canvas.text((at[0] + shift, height), text, anchor)


def _figure(rungs: Sequence[Rung], budget: float, reserve: bool) -> Figure:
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
        "The share of time that the hosts in use were overloaded in the test. Rungs are tested from left to "
        "right, until one fails."
    )
    if max(tested) > _HIGHEST * budget:
        caption += f" Whatever is over {_HIGHEST} times the budget stands at the top edge."
    return Figure("ladder", "Hosts against overload", caption, canvas)


def _table(fleet: Consolidation) -> Table:
    rows: list[tuple[Value, ...]] = []
    freed: set[str] = set()
    for number, rung in enumerate(fleet.rungs, 1):
        overload = None if rung.overload is None else Share.of(rung.overload)
        why = ladder.failure(rung, fleet) if rung.result == "failed" else ""
        emptied = ", ".join(host for host in rung.freed if host not in freed)
        rows.append((number, rung.hosts, overload, _name(rung).lower(), rung.moves, emptied, why))
        freed = set(rung.freed)
    columns = {
        "rung": "Rung",
        "hosts": "Hosts in use",
        "overload": "Time overloaded",
        "result": "Result",
        "vms_moved": "VMs moved",
        "newly_freed": "Also frees",
        "reason": None,  # the first lines give it
    }
    caption = (
        f"Every rung was committed before the test, against a budget of {ladder.budget(fleet)}. "
        "Moves are counted from today's placement."
    )
    return Table("ladder", "The rungs", caption, columns, rows)


def ladder_parts(study: Study, fleet: Consolidation) -> Iterator[Part]:
    if fleet.tested and fleet.today and (means := fleet.periods["certification"].today):
        today = Rung(len(set(fleet.today.values())), (), 0, means["R"], "today")
        yield _figure([today, *fleet.rungs], float(fleet.budget), study.kind == "history")
    yield _table(fleet)
