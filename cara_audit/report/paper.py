"""The figures that the paper prints, beside those of a study that registered the same constants."""

from collections.abc import Iterator
from fractions import Fraction

from cara_audit.account.figures import Real
from cara_audit.account.glossary import NAMES
from cara_audit.facts.ledger import Facts, Row
from cara_audit.facts.study import MEASURES, Law, Study
from cara_audit.report.content import Table, Value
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
_HEADINGS = {"upper": "upper end", "negative": "better", "positive": "worse"}


def preset_of(study: Study) -> str | None:
    """The preset whose constants these are, whatever the numbers of environments and the rule for a crash."""
    if study.departures.keys() - {"environments", "development", "interrupted", "seeds"}:
        return None
    return "strong" if study.settings.seeds == "recomposition" else "paper"


def _real(part: str, figure: str, paper: str, ours: str | None, digits: int = 4) -> Line:
    ratio = None if ours is None else Real(Real.of(Fraction(ours) / Fraction(paper)).text, 3)
    return part, figure, Real(paper, None), None if ours is None else Real(ours, digits), ratio


def _count(part: str, figure: str, paper: int, ours: int, scale: Fraction) -> Line:
    """`scale` is our sample's size over the paper's."""
    return part, figure, paper, ours, Real(Real.of(ours / scale / paper).text, 3) if paper else None


def _row(facts: Facts, table: str, policy: str) -> Row:
    return next(row for row in facts.rows(table) if row["policy"] == policy)


def _means(facts: Facts, policies: list[str]) -> Iterator[Line]:
    yield _real("Means", "CARA hosts", HOSTS, _row(facts, "policies", "cara")["hosts"])
    for policy in policies:
        for key, paper in zip((*MEASURES, "fallback"), MEANS[policy].split(), strict=True):
            yield _real("Means", f"{NAMES[policy]} {key}", paper, _row(facts, "policies", policy)[key])


def _others(facts: Facts, scale: Fraction) -> Iterator[Line]:
    for k, row in enumerate(facts.rows("primary")):
        for key, papers in PRIMARY.items():
            yield _real(
                "Primary", f"{row['endpoint']} {_HEADINGS.get(key, key)}", papers.split()[k], row[key]
            )
    for part, counts in (("Flow", FLOW), ("Search", SEARCH)):
        for policy, figures in counts.items():
            ours = _row(facts, part.lower(), policy)
            for key, paper in figures.items():
                yield _count(part, f"{NAMES[policy]} {key}", paper, ours[key], scale)
    yield _count("Search", "largest inventory", LARGEST, facts.rows("search")[0]["largest"], Fraction(1))
    for key, paper in AGREEMENT.items():
        yield _count("Agreement", key.replace("_", " "), paper, facts.rows("agreement")[0][key], scale)
    for policy, (scenes, correlation) in SATURATION.items():
        ours = _row(facts, "saturation", policy)
        yield _count("Saturation", f"{NAMES[policy]} scenes", scenes, ours["saturated"], scale)
        yield _real("Saturation", f"{NAMES[policy]} correlation", correlation, ours["correlation"], 6)
    shifted = facts.rows("shifted")[0]
    for key, text in SHIFTED_J.items():
        yield _real("Shifted", f"J {_HEADINGS.get(key, key)}", text, shifted[key])
    for key, paper in SHIFTED_J_SIGNS.items():
        yield _count("Shifted", f"J {_HEADINGS.get(key, key)}", paper, shifted[key], scale)


def _development(facts: Facts, cells: int) -> Iterator[Line]:
    yield "Development-B", "cells", DEVELOPMENT_CELLS, cells, None
    scale = Fraction(cells, DEVELOPMENT_CELLS)
    for name, paper in ELIGIBLE.items():
        yield _count("Development-B", f"{NAMES[name]} eligible", paper, facts.generators[name], scale)


def paper_table(facts: Facts, law: Law) -> Table | None:
    if (preset := preset_of(facts.study)) is None:
        return None
    rows: list[Line] = [
        ("Sample", "environments", ENVIRONMENTS, law.environments, None),
        ("Sample", "cells", CELLS, facts.study.cells, None),
        *_means(facts, list(MEANS) if preset == "paper" else ["cara"]),
    ]
    caption = f"The paper's {ENVIRONMENTS} environments beside our {counted(law.environments, 'environment')}"
    if preset == "strong":
        title = "The strong preset beside the paper"
        caption += ", which are other draws, searched from stronger seeds; this is no paired comparison."
    else:
        title = "The paper's figures beside ours"
        caption += ", which are other draws, run with our own heuristics and work counters"
        if (first := next(iter(facts.generators), "evacuation")) != "evacuation":
            caption += f", and with {NAMES[first]} as the incumbent in place of Evacuation"
        caption += "; ratios of counts are adjusted for the sample sizes."
        rows += _others(facts, Fraction(facts.study.cells, CELLS))
        if facts.generators:
            rows += _development(facts, law.development * len(law.contexts))
    columns = {"part": "Part", "figure": "Figure", "paper": "Paper", "ours": "Ours", "ratio": "Ratio"}
    return Table("paper", title, caption, columns, rows)
