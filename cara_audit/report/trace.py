"""The report of the public-trace protocol: how far each attempt got, and why searches were empty."""

import functools

from cara_audit.report import figures
from cara_audit.report.analysis import analysis_tables
from cara_audit.report.content import Content, Figure, Statements, section
from cara_audit.report.findings import grounds, rivals
from cara_audit.report.reading import Body, VerifiedReading
from cara_audit.report.table import Source, tabulate
from cara_audit.report.words import OUTCOMES, TERMS
from cara_audit.words import counted

NO_GUARANTEE = (
    "This is a case study of coverage, and it inherits no guarantee: the attempts share one history, and a "
    "short screen of dependent windows is no Certification."
)


def why_empty(row: Body, block_size: int, status: str | None) -> str:
    """`row` is of the geometry table, and `status` that of the search, if there was one."""
    if status != "complete":
        return OUTCOMES[status] if status else f"no search ran: {OUTCOMES['structural']}"
    if row["smallest_pair"] is None:
        return "the incumbent has only one host"
    if row["blocks"] == 0:
        return (
            f"no eligible block: the two emptiest hosts hold {row['smallest_pair']} VMs, "
            f"and a block takes at most {block_size}"
        )
    return f"no leaf of the {counted(row['blocks'], 'block')} is both valid and other than the incumbent"


def trace_content(reading: VerifiedReading, source: Source) -> Content:
    tables, registered = analysis_tables(reading), reading.registration["source"]
    settings, geometry, flow = reading.design.settings, reading.rows("geometry"), reading.rows("flow")[0]
    stages = [
        ("Attempts", len(geometry)),
        ("Candidate-bearing", sum(row["candidates"] > 0 for row in geometry)),
        ("Short screens", flow["rejected"] + flow["released"]),
        ("Releases", flow["released"]),
    ]
    empty = []
    for row in geometry:
        if not row["candidates"]:
            search = reading.optional("search", row["cell"])
            status = search["policies"]["cara"]["status"] if search else None
            empty.append((row["cell"], why_empty(row, settings.block_size, status)))
    counts = [number for _, number in stages]
    findings = (
        f"Of {counted(counts[0], 'attempt')}, {counts[1]} had a candidate, {counts[2]} reached the "
        f"short screen of {counted(settings.certification_scenes, 'scene')}, "
        f"and {counts[3]} released a repair.",
        NO_GUARANTEE,
        *rivals(reading),
    )
    caption = "How far the attempts got; they overlap in time, and a release here carries no guarantee."
    return Content(
        "CARA trace report",
        f"{counted(len(geometry), 'origin')}, each with the {registered['cohort']:,} busiest of "
        f"{counted(len(registered['vms']), 'VM')}, at horizon {registered['horizon']}",
        source,
        (
            section("Findings", Statements("findings", "", findings, "lead")),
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
            section(
                "Data", Statements("notes", "The signer's notes on the input", tuple(registered["notes"]))
            ),
            grounds(reading),
        ),
        TERMS,
    )
