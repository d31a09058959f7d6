"""What every sort of report says about CARA's rivals and its stages."""

import functools
from collections.abc import Iterator
from decimal import Decimal

from cara_audit.report import figures
from cara_audit.report.content import Figure
from cara_audit.report.reading import VerifiedReading
from cara_audit.report.table import Real
from cara_audit.report.words import NAMES
from cara_audit.verify.decision.outcome import MEASURES
from cara_audit.words import listed

_LOSSES = {
    "Had an incumbent": ("structural",),
    "Had a candidate": ("capped", "unresolved", "empty"),
    "Passed the raw gate": ("raw_direction",),
    "Passed Guard": ("vetoed",),
    "Released": ("rejected",),
}


def rivals(reading: VerifiedReading) -> Iterator[str]:
    """A sentence for each policy with a lower mean than CARA's on any burden."""
    if not (rows := reading.rows("policies")):
        return
    for row in sorted(rows[1:], key=lambda row: Decimal(row.text("J"))):
        if lower := [key for key in MEASURES if Decimal(row.text(key)) < Decimal(rows[0].text(key))]:
            name = "The incumbent" if row.text("policy") == "incumbent" else NAMES[row.text("policy")]
            where, key = "all five burdens" if len(lower) == len(MEASURES) else listed(lower), lower[0]
            theirs, ours = row.text(key), rows[0].text(key)
            digits = next((n for n in range(4, 17) if str(Real(theirs, n)) != str(Real(ours, n))), 17)
            yield (
                f"{name} beats CARA on {where} in the Evaluation means (descriptive): "
                f"{key} is {Real(theirs, digits)} against CARA's {Real(ours, digits)}."
            )


def stage_funnel(reading: VerifiedReading) -> Figure:
    flow = reading.rows("flow")[0]
    stages = [("Cells", len(reading.facts.roster))]
    if flow.count("recovered"):  # the flow table does not say how far these had come
        stages.append(("Not interrupted", stages[-1][1] - flow.count("recovered")))
    for label, outcomes in _LOSSES.items():
        stages.append((label, stages[-1][1] - sum(flow.count(outcome) for outcome in outcomes)))
    caption = "The cells in which CARA was still going after each stage (descriptive)."
    return Figure("funnel", "Stage funnel", caption, functools.partial(figures.funnel, stages))
