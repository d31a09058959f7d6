"""The page of a synthetic study, and that of a trace."""

from collections.abc import Sequence

from cara_audit.account import studies
from cara_audit.account.figures import percent
from cara_audit.account.glossary import defined
from cara_audit.facts.ledger import Facts, Row
from cara_audit.facts.study import MEASURES, Law
from cara_audit.report.analysis import analysis_tables
from cara_audit.report.content import Content, Figure, Sections, Table, opening, trust
from cara_audit.report.drawing import (
    BLUE,
    DASHED,
    GREEN,
    INK,
    RIGHT,
    RULE,
    WIDTH,
    Axis,
    Canvas,
    Pen,
    numbered,
)
from cara_audit.report.paper import paper_table
from cara_audit.words import counted

_TERMS = defined(*MEASURES, "kappa", "scene", "cell", "confirmatory", "descriptive")
_CONTRAST_TERMS = {
    "gamma": "how strongly the VMs' loads move together in a context",
    "better, worse": "the environments in which CARA's mean is the lower, or the higher",
}
_LOSSES = {
    "Not interrupted": ("recovered",),  # first, since the flow table does not say how far these had come
    "Had an incumbent": ("structural",),
    "Had a candidate": ("capped", "unresolved", "empty"),
    "Passed the raw gate": ("raw_direction",),
    "Passed Guard": ("vetoed",),
    "Released": ("rejected",),
}


def _rows(count: int, top: int, height: int) -> Axis:
    return Axis(-0.5, count - 0.5, top, top + height * count)


def _interval(row: Row, two_sided: bool) -> list[float]:
    """The change, and its upper and lower ends as far as it has them. One environment gives none."""
    delta = float(row["delta"])
    if row["upper"] is None:
        return [delta]
    upper = float(row["upper"])
    return [delta, upper, 2 * delta - upper] if two_sided else [delta, upper]


def _forest(facts: Facts, law: Law) -> Figure:
    contexts = zip(law.contexts, facts.rows("forest"), strict=True)
    rows = {f"Horizon {horizon}, gamma {gamma:f}": _interval(row, True) for (horizon, gamma), row in contexts}
    rows["All contexts"] = _interval(facts.rows("primary")[0], False)
    safeguard = -float(facts.study.settings.safeguard)
    x = Axis.around([0, safeguard, *(end for ends in rows.values() for end in ends)], 150, RIGHT)
    y = _rows(len(rows), 26, 26)
    canvas = Canvas(int(y.end) + 42)
    canvas.legend([("No change", RULE), ("Safeguard", DASHED)])
    canvas.bottom_axis(x, y, numbered(x.ticks()), "Change in J: CARA less the incumbent")
    for value, pen in ((0, RULE), (safeguard, DASHED)):
        canvas.line([(x.at(value), y.start), (x.at(value), y.end)], pen)
    for k, (label, (delta, *ends)) in enumerate(rows.items()):
        pen = Pen(BLUE if k < len(law.contexts) else INK)
        level = y.at(k)
        canvas.text((x.start - 6, level), label, "end")
        if ends:
            left, barb = (x.at(ends[1]), 0) if len(ends) == 2 else (x.start, 5)
            canvas.line([(left, level), (x.at(ends[0]), level)], pen)
            for end, slant in ((left, barb), (x.at(ends[0]), 0)):
                canvas.line([(end + slant, level - 4), (end, level), (end + slant, level + 4)], pen)
        canvas.dot((x.at(delta), level), pen.colour)
    sure = percent(1 - facts.study.settings.gate_level, 6)
    caption = "One environment gives no interval"
    if law.environments > 1:
        caption = (
            f"Contexts have descriptive two-sided {sure} intervals, and the last row has the confirmatory "
            f"one-sided {sure} upper end"
        )
    return Figure("forest", "Change in J", f"{caption}; left of zero favours CARA.", canvas)


def _funnel(stages: Sequence[tuple[str, int]]) -> Canvas:
    x = Axis(0, stages[0][1], 135, WIDTH - 50)
    y = _rows(len(stages), 4, 27)
    canvas = Canvas(int(y.end) + 4)
    for k, (label, count) in enumerate(stages):
        canvas.text((x.start - 6, y.at(k)), label, "end")
        bar = Pen(GREEN if k == len(stages) - 1 else BLUE, 18)
        canvas.line([(x.start, y.at(k)), (x.at(count), y.at(k))], bar)
        canvas.text((x.at(count) + 5, y.at(k)), f"{count:,}", "start")
    return canvas


def _stage_funnel(facts: Facts) -> Figure:
    flow = facts.rows("flow")[0]
    stages = [("Cells", facts.study.cells)]
    for label, outcomes in _LOSSES.items():
        if flow["recovered"] or "recovered" not in outcomes:
            stages.append((label, stages[-1][1] - sum(flow[outcome] for outcome in outcomes)))
    caption = "The cells in which CARA was still going after each stage (descriptive)."
    return Figure("funnel", "Stage funnel", caption, _funnel(stages))


def study_content(facts: Facts, law: Law) -> Content:
    table = analysis_tables(facts).get
    sections: Sections = {
        "Findings": opening(facts, studies.of_synthetic(facts, law)),
        "Registered result": [table("primary"), table("advancement"), _forest(facts, law)],
        "Policies": map(table, ["policies", "comparators", "matched", "agreement", "development"]),
        "Stages": [_stage_funnel(facts), table("flow"), table("search")],
        "Robustness": map(
            table, ["forest", "contexts", "resampling", "saturation", "shifted", "shifted_contexts"]
        ),
        "The paper": [paper_table(facts, law)],
        "Trust": trust(facts),
    }
    subtitle = (
        f"{counted(law.environments, 'synthetic environment')} of {counted(facts.study.vms, 'VM')}, each in "
        f"{counted(len(law.contexts), 'context')}"
    )
    return Content("CARA study report", subtitle, sections, _TERMS | _CONTRAST_TERMS)


def trace_content(facts: Facts) -> Content:
    study = facts.study
    table = analysis_tables(facts).get
    flow = facts.rows("flow")[0]
    empty = [
        (cell.name, studies.why_empty(row, study.settings.block_size, cell.committed))
        for cell, row in zip(facts.cells, facts.rows("geometry"), strict=True)
        if not row["candidates"]
    ]
    counts = study.cells, study.cells - len(empty), flow["rejected"] + flow["released"], flow["released"]
    stages = list(zip(("Attempts", "Candidate-bearing", "Short screens", "Releases"), counts, strict=True))
    how_far = "How far the attempts got; they overlap in time, and a release here carries no guarantee."
    why = "Why each attempt without a candidate had none, which says nothing of other methods."
    sections: Sections = {
        "Findings": opening(facts, studies.of_trace(facts, *counts)),
        "Coverage": [
            Figure(
                "funnel", "Coverage funnel", "The attempts left at each stage (descriptive).", _funnel(stages)
            ),
            Table("coverage", "Coverage", how_far, {"stage": "Stage", "cells": "Cells"}, stages),
            table("geometry"),
            Table("empty_searches", "Empty searches", why, {"cell": "Cell", "reason": "Reason"}, empty),
        ],
        "Details": map(table, ["policies", "flow", "search", "saturation"]),
        "Trust": trust(facts),
    }
    subtitle = (
        f"{counted(study.cells, 'origin')}, each with the {study.vms:,} busiest of "
        f"{counted(study.all_vms, 'VM')}, at horizon {study.horizon}"
    )
    return Content("CARA trace report", subtitle, sections, _TERMS)
