"""The report of a synthetic study."""

import functools
from collections.abc import Iterator

from cara_audit.account.figures import percent
from cara_audit.account.terms import departed
from cara_audit.report import figures, trust
from cara_audit.report.analysis import analysis_tables, contexts
from cara_audit.report.content import Content, Figure, Statements, section
from cara_audit.report.findings import rivals, stage_funnel
from cara_audit.report.paper import paper_tables
from cara_audit.report.reading import Row, VerifiedReading
from cara_audit.report.table import Real, Source
from cara_audit.report.words import STUDY_TERMS
from cara_audit.verify.record.registration import Synthetic
from cara_audit.words import counted, listed

_CONTRAST_TERMS = {
    "gamma": "how strongly the VMs' loads move together in a context",
    "better, worse": "the environments in which CARA's mean is the lower, or the higher",
}


def _findings(reading: VerifiedReading, law: Synthetic) -> Iterator[str]:
    settings, primary, (rule,) = reading.study.settings, reading.rows("primary"), reading.rows("advancement")
    if rule.holds("advances"):
        yield (
            "CARA met the registered rule (confirmatory): under this synthetic law, "
            "it lowers all five burdens against the incumbent."
        )
    else:
        causes = [
            f"the {name} gate fails on {listed(failed)}"
            for key, name in (("student", "Student"), ("sign", "sign"))
            if (failed := [row.text("endpoint") for row in primary if not row.holds(key)])
        ]
        if not rule.holds("safeguard"):
            causes.append(f"mean J did not fall by {settings.safeguard:f} or more")
        yield f"CARA did not meet the registered rule (confirmatory): {'; '.join(causes)}."
    if 0.5**law.environments > settings.gate_level:
        yield f"With {counted(law.environments, 'environment')}, no result could pass the sign gate."
    yield from rivals(reading)
    j, flow = primary[0], reading.rows("flow")[0]
    cells = counted(len(reading.facts.roster), "cell")
    yield (
        f"Mean J is {Real(j.text('cara'))} with CARA and {Real(j.text('other'))} with the incumbent. "
        f"CARA released a repair in {flow.count('released'):,} of {cells}; every cell counts."
    )
    if recovered := flow.count("recovered"):
        yield (
            f"The signer reports an interruption in {counted(recovered, 'cell')}, where every policy "
            "kept the incumbent. Nothing shows that these were not picked for their results."
        )
    yield from departed(reading.facts)
    yield "The loads are synthetic: these results say nothing about any real fleet."


def _interval(label: str, row: Row, two_sided: bool) -> figures.Interval:
    delta, upper = float(row.text("delta")), None if row.values["upper"] is None else float(row.text("upper"))
    return figures.Interval(
        label, delta, 2 * delta - upper if two_sided and upper is not None else None, upper
    )


def _forest(reading: VerifiedReading, law: Synthetic) -> Figure:
    settings = reading.study.settings
    intervals = [
        _interval(f"Horizon {horizon}, gamma {gamma:f}", row, True)
        for (horizon, gamma), row in zip(contexts(law), reading.rows("forest"), strict=True)
    ]
    overall = _interval("All contexts", reading.rows("primary")[0], False)
    sure = percent(1 - settings.gate_level, 6)
    caption = (
        f"Contexts have descriptive two-sided {sure} intervals, and the last row has the confirmatory "
        f"one-sided {sure} upper end; left of zero favours CARA."
        if law.environments > 1
        else "One environment gives no interval; left of zero favours CARA."
    )
    draw = functools.partial(figures.forest, intervals, overall, float(settings.safeguard))
    return Figure("forest", "Change in J", caption, draw)


def study_content(reading: VerifiedReading, law: Synthetic, source: Source) -> Content:
    tables = analysis_tables(reading)
    pick = functools.partial(map, tables.get)
    return Content(
        "CARA study report",
        f"{counted(law.environments, 'synthetic environment')} of {counted(law.vms, 'VM')}, "
        f"each in {counted(len(contexts(law)), 'context')}",
        source,
        (
            section(
                "Findings",
                Statements("findings", "", tuple(_findings(reading, law)), "lead"),
                trust.warnings(reading.facts),
            ),
            section("Registered result", *pick(["primary", "advancement"]), _forest(reading, law)),
            section("Policies", *pick(["policies", "comparators", "matched", "agreement", "development"])),
            section("Stages", stage_funnel(reading), *pick(["flow", "search"])),
            section(
                "Robustness",
                *pick(["forest", "contexts", "resampling", "saturation", "shifted", "shifted_contexts"]),
            ),
            section("The paper", *paper_tables(reading, law)),
            trust.trust(reading.facts),
        ),
        STUDY_TERMS | _CONTRAST_TERMS,
    )
