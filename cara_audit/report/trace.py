"""The report of the public-trace protocol: how far each attempt got, and why searches were empty."""

import functools

from cara_audit.account.glossary import OUTCOMES
from cara_audit.account.terms import departed
from cara_audit.report import figures, trust
from cara_audit.report.analysis import analysis_tables
from cara_audit.report.content import Content, Figure, Statements, section
from cara_audit.report.findings import rivals
from cara_audit.report.reading import Row, VerifiedReading
from cara_audit.report.table import Source, tabulate
from cara_audit.report.words import STUDY_TERMS
from cara_audit.verify.record.entries import Search
from cara_audit.verify.record.registration import Data
from cara_audit.words import counted

NO_GUARANTEE = (
    "This is a case study of coverage, and it inherits no guarantee: the attempts share one history, and a "
    "short screen of dependent windows is no Certification."
)


def why_empty(row: Row, block_size: int, status: str | None) -> str:
    """`row` is of the geometry table, and `status` that of the search, if there was one."""
    if status != "complete":
        return OUTCOMES[status] if status else f"no search ran: {OUTCOMES['structural']}"
    if row.values["smallest_pair"] is None:
        return "the incumbent has only one host"
    if row.count("blocks") == 0:
        return (
            f"no eligible block: the two emptiest hosts hold {row.values['smallest_pair']} VMs, "
            f"and a block takes at most {block_size}"
        )
    return (
        f"no leaf of the {counted(row.count('blocks'), 'block')} is both valid and other than the incumbent"
    )


def trace_content(reading: VerifiedReading, data: Data, source: Source) -> Content:
    tables = analysis_tables(reading)
    settings, geometry, flow = reading.study.settings, reading.rows("geometry"), reading.rows("flow")[0]
    stages = [
        ("Attempts", len(geometry)),
        ("Candidate-bearing", sum(row.count("candidates") > 0 for row in geometry)),
        ("Short screens", flow.count("rejected") + flow.count("released")),
        ("Releases", flow.count("released")),
    ]
    empty = []
    for row in geometry:
        if not row.count("candidates"):
            search = reading.optional(Search, row.text("cell"))
            status = search.policies["cara"].status if search else None
            empty.append((row.text("cell"), why_empty(row, settings.block_size, status)))
    counts = [number for _, number in stages]
    findings = (
        f"Of {counted(counts[0], 'attempt')}, {counts[1]} had a candidate, {counts[2]} reached the "
        f"short screen of {counted(settings.certification_scenes, 'scene')}, "
        f"and {counts[3]} released a repair.",
        NO_GUARANTEE,
        *rivals(reading),
        *departed(reading.facts),
    )
    caption = "How far the attempts got; they overlap in time, and a release here carries no guarantee."
    return Content(
        "CARA trace report",
        f"{counted(len(geometry), 'origin')}, each with the {data.cohort:,} busiest of "
        f"{counted(len(data.vms), 'VM')}, at horizon {data.horizon}",
        source,
        (
            section("Findings", Statements("findings", "", findings, "lead"), trust.warnings(reading.facts)),
            section(
                "Coverage",
                Figure(
                    "funnel",
                    "Coverage funnel",
                    "The attempts left at each stage (descriptive).",
                    functools.partial(figures.funnel, stages),
                ),
                tabulate("coverage", "Coverage", caption, {"stage": "Stage", "cells": "Cells"}, stages),
                tables["geometry"],
                tabulate(
                    "empty_searches",
                    "Empty searches",
                    "Why each attempt without a candidate had none, which says nothing of other methods.",
                    {"cell": "Cell", "reason": "Reason"},
                    empty,
                ),
            ),
            section("Details", *(tables[name] for name in ("policies", "flow", "search", "saturation"))),
            trust.trust(reading.facts),
        ),
        STUDY_TERMS,
    )
