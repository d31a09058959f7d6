"""The figures that the paper prints, beside those of a study that registered the same constants."""

from collections.abc import Iterator
from fractions import Fraction

from cara_audit.report.analysis import contexts
from cara_audit.report.reading import Row, VerifiedReading
from cara_audit.report.table import Real, ReportTable, Value, tabulate
from cara_audit.report.words import NAMES
from cara_audit.verify.account.facts import Facts
from cara_audit.verify.decision.outcome import MEASURES
from cara_audit.verify.record.entries import Freeze
from cara_audit.verify.record.registration import Synthetic
from cara_audit.words import counted

ENVIRONMENTS, CELLS, DEVELOPMENT_CELLS, HOSTS = 128, 512, 40, "26.63"
MEANS = {  # J, V, R, S, raw, fallback rate
    "cara": "0.9323 0.1506 0.0132 0.0471 0.000471 0.131",
    "incumbent": "0.9679 0.1915 0.0171 0.0656 0.000656 0.078",
    "global96": "0.9464 0.1612 0.0144 0.0530 0.000530 0.451",
    "projblind": "0.9320 0.1500 0.0131 0.0468 0.000468 0.125",
    "ils": "0.9651 0.1907 0.0170 0.0649 0.000649 0.967",
    "alns": "0.9679 0.1915 0.0171 0.0656 0.000656 1.000",
}
PRIMARY = {
    "delta": "-0.0357 -0.0409 -0.0040 -0.0185 -0.000185",
    "upper": "-0.0324 -0.0383 -0.0037 -0.0174 -0.000174",
}
FLOW = {
    "cara": {"structural": 40, "recovered": 3, "rerouted": 164, "rejected": 24, "released": 445},
    "projblind": {"released": 448},
}
SEARCH = {
    "cara": {"complete": 469, "candidates": 7504, "nodes": 32_944_186, "bounds": 28_086_939},
    "projblind": {"complete": 468, "candidates": 7488, "nodes": 32_644_608, "bounds": 114_094},
}
LARGEST = 5_459_984
AGREEMENT = {
    "same_action": 328,
    "both_released": 442,
    "both_same": 267,
    "cara_only": 3,
    "projblind_only": 6,
    "neither": 61,
}
SATURATION = {"cara": (4, "0.999907"), "incumbent": (9, "0.999821"), "projblind": (5, "0.999912")}
SHIFTED_J = {"delta": "-0.00173", "upper": "-0.00127"}
SHIFTED_J_SIGNS = {"negative": 99, "positive": 11, "tied": 18}
ELIGIBLE = {"evacuation": 38, "projblind": 35, "global96": 35, "ils": 4, "alns": 0}

Line = tuple[Value, ...]
_CONTRAST = {
    "delta": "delta",
    "upper": "upper end",
    "negative": "better",
    "positive": "worse",
    "tied": "tied",
}


def preset_of(facts: Facts) -> str | None:
    """The preset whose constants these are, whatever the numbers of environments and the rule for a crash."""
    if facts.departures.keys() - {"environments", "development", "interrupted", "seeds"}:
        return None
    return "strong" if facts.study.settings.seeds == "recomposition" else "paper"


def _real(part: str, figure: str, paper: str, ours: str | None, digits: int = 4) -> Line:
    ratio = None if ours is None else Real(Real.of(Fraction(ours) / Fraction(paper)).text, 3)
    return part, figure, Real(paper, None), None if ours is None else Real(ours, digits), ratio


def _count(part: str, figure: str, paper: int, ours: int, scale: Fraction) -> Line:
    """`scale` is our sample's size over the paper's."""
    return part, figure, paper, ours, Real(Real.of(ours / scale / paper).text, 3) if paper else None


def _by_policy(reading: VerifiedReading, table: str) -> dict[str, Row]:
    return {row.text("policy"): row for row in reading.rows(table)}


def _means(reading: VerifiedReading, policies: list[str]) -> Iterator[Line]:
    ours = _by_policy(reading, "policies")
    yield _real("Means", "CARA hosts", HOSTS, ours["cara"].text("hosts"))
    for policy in policies:
        for key, paper in zip((*MEASURES, "fallback"), MEANS[policy].split(), strict=True):
            yield _real("Means", f"{NAMES[policy]} {key}", paper, ours[policy].text(key))


def _others(reading: VerifiedReading, scale: Fraction) -> Iterator[Line]:
    for k, row in enumerate(reading.rows("primary")):
        for key, papers in PRIMARY.items():
            yield _real(
                "Primary",
                f"{row.text('endpoint')} {_CONTRAST[key]}",
                papers.split()[k],
                row.optional_text(key),
            )
    for part, table, counts in (("Flow", "flow", FLOW), ("Search", "search", SEARCH)):
        ours = _by_policy(reading, table)
        for policy, figures in counts.items():
            for key, paper in figures.items():
                yield _count(part, f"{NAMES[policy]} {key}", paper, ours[policy].count(key), scale)
    yield _count(
        "Search", "largest inventory", LARGEST, reading.rows("search")[0].count("largest"), Fraction(1)
    )
    for key, paper in AGREEMENT.items():
        yield _count(
            "Agreement", key.replace("_", " "), paper, reading.rows("agreement")[0].count(key), scale
        )
    ours = _by_policy(reading, "saturation")
    for policy, (scenes, correlation) in SATURATION.items():
        yield _count("Saturation", f"{NAMES[policy]} scenes", scenes, ours[policy].count("saturated"), scale)
        yield _real(
            "Saturation",
            f"{NAMES[policy]} correlation",
            correlation,
            ours[policy].optional_text("correlation"),
            6,
        )
    shifted = reading.rows("shifted")[0]
    for key, text in SHIFTED_J.items():
        yield _real("Shifted", f"J {_CONTRAST[key]}", text, shifted.optional_text(key))
    for key, paper in SHIFTED_J_SIGNS.items():
        yield _count("Shifted", f"J {_CONTRAST[key]}", paper, shifted.count(key), scale)


def paper_tables(reading: VerifiedReading, law: Synthetic) -> list[ReportTable]:
    if (preset := preset_of(reading.facts)) is None:
        return []
    cells, freeze = len(reading.facts.roster), reading.optional(Freeze)
    rows: list[Line] = [
        ("Sample", "environments", ENVIRONMENTS, law.environments, None),
        ("Sample", "cells", CELLS, cells, None),
        *_means(reading, list(MEANS) if preset == "paper" else ["cara"]),
    ]
    caption = f"The paper's {ENVIRONMENTS} environments beside our {counted(law.environments, 'environment')}"
    if preset == "strong":
        title = "The strong preset beside the paper"
        caption += ", which are other draws, searched from stronger seeds; this is no paired comparison."
    else:
        title = "The paper's figures beside ours"
        caption += ", which are other draws, run with our own heuristics and work counters"
        if freeze and freeze.order[0] != "evacuation":
            caption += f", and with {NAMES[freeze.order[0]]} as the incumbent in place of Evacuation"
        caption += "; ratios of counts are adjusted for the sample sizes."
        rows += _others(reading, Fraction(cells, CELLS))
        if freeze:
            tried = law.development * len(contexts(law))
            rows.append(("Development-B", "cells", DEVELOPMENT_CELLS, tried, None))
            for name, paper in ELIGIBLE.items():
                figure, scale = f"{NAMES[name]} eligible", Fraction(tried, DEVELOPMENT_CELLS)
                rows.append(_count("Development-B", figure, paper, freeze.eligible[name], scale))
    columns = {"part": "Part", "figure": "Figure", "paper": "Paper", "ours": "Ours", "ratio": "Ratio"}
    return [tabulate("paper", title, caption, columns, rows)]
