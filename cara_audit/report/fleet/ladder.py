"""A consolidation's rungs: hosts against overload."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from cara_audit.account import ladder
from cara_audit.account.figures import percent
from cara_audit.report.content import Figure, Part
from cara_audit.report.drawing import GREEN, GREY, INK, ORANGE, RED, RIGHT, Axis, Canvas, Pen, numbered
from cara_audit.report.table import ReportTable, Share, Source, Value, tabulate
from cara_audit.verify.account.case import Case, Rung
from cara_audit.verify.record.entries import Ladder
from cara_audit.words import counted

_HIGHEST = 4  # times the budget. A worse placement stands at the top edge, so that the budget stays in view
_HOLLOW = "hollow"
_MARKS = {
    "today": ("Today", Pen(INK, 0, _HOLLOW)),
    "passed": ("Passed", Pen(GREEN, 0)),
    "failed": ("Failed", Pen(RED, 0)),
    "untested": ("Not tested", Pen(GREY, 0)),
}
_BUDGET = Pen(ORANGE, 1.6)
_RESERVE = Pen(ORANGE, 1.2, "5 3")


@dataclass(frozen=True)
class Mark:
    """A placement on the test's loads. One with a `note` is labelled."""

    hosts: int
    overload: float | None
    kind: str
    note: str = ""


def _label(canvas: Canvas, mark: Mark, at: tuple[float, float], x: Axis, line: int) -> None:
    """Labels stand on lines of their own above the plot, so that none covers another."""
    height = 52 + 15 * line
    canvas.line([(at[0], height + 7), at], Pen(GREY, 0.8, "1 2"))
    text = f"{mark.note}: {percent(mark.overload or 0)} on {counted(mark.hosts, 'host')}"
    if at[0] <= (x.start + x.end) / 2:
        canvas.text((at[0] - 3, height), text, "start")
    else:
        canvas.text((at[0] + 3, height), text, "end")


def draw(marks: Sequence[Mark], budget: float, reserve: bool, source: Source) -> str:
    tested = [mark.overload for mark in marks if mark.overload is not None]
    top = 100 * min(max(1.2 * budget, *tested), _HIGHEST * budget)
    counts = [mark.hosts for mark in marks]
    x = Axis(max(counts) + 0.5, min(counts) - 0.5, 56, RIGHT)
    y = Axis(-0.06 * top, top, 280, 112)
    canvas = Canvas(322)
    canvas.legend(key for kind, key in _MARKS.items() if any(mark.kind == kind for mark in marks))
    levels = {"Budget": (budget, _BUDGET)}
    if reserve:
        levels["Half of it, which a history must stay under"] = budget / 2, _RESERVE
    canvas.legend([(name, pen) for name, (_, pen) in levels.items()], 28)
    canvas.side_axis(x, y, ((tick, f"{tick:f} %") for tick in y.ticks()), "Overload")
    canvas.bottom_axis(x, y, numbered(Axis(x.high, x.low, 0, 1).ticks(8, whole=True)), "Hosts in use")
    for level, pen in levels.values():
        canvas.line([(x.start, y.at(100 * level)), (x.end, y.at(100 * level))], pen)
    points = [(x.at(mark.hosts), y.at(min(100 * (mark.overload or 0), top))) for mark in marks]
    canvas.line(points[: len(tested)], Pen(GREY, 1))
    labelled = [(mark, at) for mark, at in zip(marks, points, strict=True) if mark.note]
    for line, (mark, at) in enumerate(labelled):
        _label(canvas, mark, at, x, line)
    for mark, at in zip(marks, points, strict=True):
        pen = _MARKS[mark.kind][1]
        # With no overload to stand at, it lies on the frame, below zero.
        canvas.dot((at[0], y.start) if mark.overload is None else at, pen.colour, pen.dashes == _HOLLOW)
    return canvas.svg(source)


def _released(case: Case, rung: Rung) -> bool:
    return case.released and rung.action == case.plan.action


def _figure(case: Case, today: Mark) -> Figure:
    marks = [today]
    for rung in case.rungs():
        note = "Failed" if rung.result == "failed" else ""
        if _released(case, rung):
            note = "Released"
        marks.append(Mark(rung.hosts, rung.overload, rung.result, note))
    budget = float(case.settings.budget or 0)
    caption = (
        "The share of time that the hosts in use were overloaded in the test. Rungs are tested from left to "
        "right, until one fails."
    )
    if any((mark.overload or 0) > _HIGHEST * budget for mark in marks):
        caption += f" Whatever is over {_HIGHEST} times the budget stands at the top edge."
    drawing = functools.partial(draw, marks, budget, case.source.kind == "history")
    return Figure("ladder", "Hosts against overload", caption, drawing)


def _table(case: Case, committed: Ladder) -> ReportTable:
    rows: list[tuple[Value, ...]] = []
    freed: set[str] = set()
    for number, rung in enumerate(case.rungs(), 1):
        overload = None if rung.overload is None else Share.of(rung.overload)
        result = "released" if _released(case, rung) else _MARKS[rung.result][0].lower()
        why = ladder.failure(rung, committed) if rung.result == "failed" else ""
        emptied = ", ".join(host for host in rung.freed if host not in freed)
        rows.append((number, rung.hosts, overload, result, rung.moves, emptied, why))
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
        f"Every rung was committed before the test, against a budget of {ladder.budget(committed)}. "
        "Moves are counted from today's placement."
    )
    return tabulate("ladder", "The rungs", caption, columns, rows)


def ladder_parts(case: Case) -> Iterator[Part]:
    if case.ladder is None or case.today is None:
        return
    if case.tested:
        overload = case.overload(case.today, "certification")
        yield _figure(case, Mark(len(set(case.today)), overload, "today", "Today"))
    yield _table(case, case.ladder)
