"""The page of a synthetic study, and that of a trace."""

from cara_audit.account import studies
from cara_audit.facts.ledger import Facts
from cara_audit.facts.study import Law
from cara_audit.report.analysis import analysis_tables
from cara_audit.report.page import Content, draw, table
from cara_audit.report.paper import paper_table

_LOSSES = {
    "Not interrupted": ("recovered",),  # first, since the flow table does not say how far these had come
    "Had an incumbent": ("structural",),
    "Had a candidate": ("capped", "unresolved", "empty"),
    "Passed the raw gate": ("raw_direction",),
    "Passed Guard": ("vetoed",),
    "Released": ("rejected",),
}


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
