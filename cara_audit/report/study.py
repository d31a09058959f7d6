"""The tables of the analysis and freeze entries, and the pages made of them: a study's and a trace's."""

from collections.abc import Iterator
from dataclasses import replace

from cara_audit.account import studies
from cara_audit.account.glossary import NAMES
from cara_audit.account.phrases import Real, percent
from cara_audit.facts.ledger import Facts, Row
from cara_audit.facts.study import Law
from cara_audit.report.formats import Table, Term, Value
from cara_audit.report.page import LAYOUTS, Content, draw, table
from cara_audit.report.paper import paper_table
from cara_audit.words import counted

_WORDS = frozenset({"policy", "against", "endpoint", "cell", "generator", "outcome"})
_LOSSES = {
    "Not interrupted": ("recovered",),  # first, since the flow table does not say how far these had come
    "Had an incumbent": ("structural",),
    "Had a candidate": ("capped", "unresolved", "empty"),
    "Passed the raw gate": ("raw_direction",),
    "Passed Guard": ("vetoed",),
    "Released": ("rejected",),
}


def _with_context(row: Row, law: Law | None) -> Row:
    if law is None or row.get("context") is None:
        return row
    horizon, gamma = law.contexts[row["context"]]
    return row | {"horizon": horizon, "gamma": Real(f"{gamma:f}", None)}


def _value(key: str, value: Value) -> Value:
    if not isinstance(value, str):
        return value
    if key not in _WORDS:
        return Real(value, 6 if key == "correlation" else 4)
    is_name = key in ("policy", "against", "generator") and value in NAMES
    return Term(value, NAMES[value]) if is_name else value


def _columns(name: str, first: Row) -> dict[str, str | None]:
    """Only users' data can be `unpromising`, so a key may be absent."""
    keys = LAYOUTS[name]["keys"].split()
    columns: dict[str, str | None] = {
        key: LAYOUTS["headings"].get(key, key.replace("_", " ").capitalize()) for key in keys if key in first
    }
    if "against" in columns:
        columns["context"] = None
        if name != "comparators":
            columns |= {"against": None, "other": NAMES[first["against"]]}
    return columns


def analysis_tables(facts: Facts) -> Iterator[Table]:
    study, settings, law = facts.study, facts.study.settings, facts.study.law
    words = {
        "over": law and f"over {counted(law.environments, 'environment')}",
        "sure": percent(1 - settings.gate_level, 6),
        "gate": f"{settings.gate_level:f}",
    }
    for name, entry in facts.tables.items():
        if rows := [_with_context(row, law) for row in entry.rows]:
            columns = _columns(name, rows[0])
            values = [[_value(key, row[key]) for key in columns] for row in rows]
            worded = table(name, values, columns, study=study, settings=settings, **words)
            yield replace(worded, label=entry.label)
    if law and facts.generators:
        order = [
            (Term(name, NAMES[name]), k, eligible, law.development * len(law.contexts))
            for k, (name, eligible) in enumerate(facts.generators.items(), 1)
        ]
        yield table("development", order, first=order[0][0])


def _stages(facts: Facts) -> list[tuple[str, int]]:
    flow = facts.rows("flow")[0]
    stages = [("Cells", facts.study.cells)]
    for label, outcomes in _LOSSES.items():
        if flow["recovered"] or "recovered" not in outcomes:
            stages.append((label, stages[-1][1] - sum(flow[outcome] for outcome in outcomes)))
    return stages


def study_content(facts: Facts, law: Law) -> Content:
    return Content(
        "study.html",
        [*analysis_tables(facts), paper_table(facts, law)],
        [draw("forest", facts.study, facts=facts), draw("funnel", facts.study, stages=_stages(facts))],
        findings=list(studies.of_synthetic(facts, law)),
    )


def trace_content(facts: Facts) -> Content:
    study = facts.study
    flow = facts.rows("flow")[0]
    empty = [
        (cell.name, studies.why_empty(row, study.settings.block_size, cell.committed))
        for cell, row in zip(facts.cells, facts.rows("geometry"), strict=True)
        if not row["candidates"]
    ]
    counts = study.cells, study.cells - len(empty), flow["rejected"] + flow["released"], flow["released"]
    stages = list(zip(("Attempts", "Candidate-bearing", "Short screens", "Releases"), counts, strict=True))
    return Content(
        "trace.html",
        [*analysis_tables(facts), table("coverage", stages), table("empty_searches", empty)],
        [draw("funnel", study, stages=stages)],
        findings=list(studies.of_trace(facts, *counts)),
    )
