"""What every sort of report says about CARA's rivals and its stages."""

import functools
from collections.abc import Iterator
from decimal import Decimal

from cara_audit.report import figures
from cara_audit.report.analysis import formal_cells
from cara_audit.report.content import Figure, Section, section, statements
from cara_audit.report.reading import VerifiedReading
from cara_audit.report.table import Real
from cara_audit.report.words import ENDPOINTS, NAMES, listed

_LOSSES = {
    "Had an incumbent": ("structural",),
    "Had a candidate": ("capped", "unresolved", "empty"),
    "Passed the raw gate": ("raw_direction",),
    "Passed Guard": ("vetoed",),
    "Released": ("rejected",),
}


def rivals(reading: VerifiedReading) -> Iterator[str]:
    """A sentence for each policy with a lower mean than CARA's on any burden."""
    cara, *others = reading.rows("policies")
    for row in sorted(others, key=lambda row: Decimal(row["J"])):
        if lower := [key for key in ENDPOINTS if Decimal(row[key]) < Decimal(cara[key])]:
            name = "The incumbent" if row["policy"] == "incumbent" else NAMES[row["policy"]]
            where, key = "all five burdens" if len(lower) == len(ENDPOINTS) else listed(lower), lower[0]
            digits = next((n for n in range(4, 17) if str(Real(row[key], n)) != str(Real(cara[key], n))), 17)
            yield (
                f"{name} beats CARA on {where} in the Evaluation means (descriptive): "
                f"{key} is {Real(row[key], digits)} against CARA's {Real(cara[key], digits)}."
            )


def stage_funnel(reading: VerifiedReading) -> Figure:
    flow = reading.rows("flow")[0]
    stages = [("Cells", formal_cells(reading))]
    if flow["recovered"]:  # the flow table does not say how far these had come
        stages.append(("Not interrupted", stages[-1][1] - flow["recovered"]))
    for label, outcomes in _LOSSES.items():
        stages.append((label, stages[-1][1] - sum(flow[outcome] for outcome in outcomes)))
    caption = "The cells in which CARA was still going after each stage (descriptive)."
    return Figure("funnel", "Stage funnel", caption, functools.partial(figures.funnel, stages))


def grounds(reading: VerifiedReading) -> Section:
    """Whatever was pinned, and at either depth: the page's stamp tells of those."""
    varying = ("pinned", "that you", "was quick", "could still have picked", "held the Certification")
    sentences = (text for text in reading.verdict.rests_on if not any(word in text for word in varying))
    return section("Trust", statements("grounds", "What this rests on", sentences))
