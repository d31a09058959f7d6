"""The figures that the paper prints, beside those of a study that registered the same constants."""

from collections.abc import Iterator
from fractions import Fraction

from cara_audit.account.glossary import NAMES
from cara_audit.account.phrases import Real
from cara_audit.facts.ledger import Facts, Row
from cara_audit.facts.study import MEASURES, Law, Study
from cara_audit.report.formats import Table, Value
from cara_audit.report.page import data, table

PAPER = data("paper.toml")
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


def _row(facts: Facts, name: str, policy: str) -> Row:
    return next(row for row in facts.rows(name) if row["policy"] == policy)


def _means(facts: Facts, policies: list[str]) -> Iterator[Line]:
    yield _real("Means", "CARA hosts", PAPER["hosts"], _row(facts, "policies", "cara")["hosts"])
    for policy in policies:
        for key, paper in zip((*MEASURES, "fallback"), PAPER["means"][policy].split(), strict=True):
            yield _real("Means", f"{NAMES[policy]} {key}", paper, _row(facts, "policies", policy)[key])


def _others(facts: Facts, scale: Fraction) -> Iterator[Line]:
    for k, row in enumerate(facts.rows("primary")):
        for key, papers in PAPER["primary"].items():
            heading = f"{row['endpoint']} {_HEADINGS.get(key, key)}"
            yield _real("Primary", heading, papers.split()[k], row[key])
    for part in ("Flow", "Search"):
        for policy, figures in PAPER[part.lower()].items():
            ours = _row(facts, part.lower(), policy)
            for key, paper in figures.items():
                yield _count(part, f"{NAMES[policy]} {key}", paper, ours[key], scale)
    largest = facts.rows("search")[0]["largest"]
    yield _count("Search", "largest inventory", PAPER["largest"], largest, Fraction(1))
    for key, paper in PAPER["agreement"].items():
        yield _count("Agreement", key.replace("_", " "), paper, facts.rows("agreement")[0][key], scale)
    for policy, (scenes, correlation) in PAPER["saturation"].items():
        ours = _row(facts, "saturation", policy)
        yield _count("Saturation", f"{NAMES[policy]} scenes", scenes, ours["saturated"], scale)
        yield _real("Saturation", f"{NAMES[policy]} correlation", correlation, ours["correlation"], 6)
    shifted = facts.rows("shifted")[0]
    for key, text in PAPER["shifted_j"].items():
        yield _real("Shifted", f"J {_HEADINGS.get(key, key)}", text, shifted[key])
    for key, paper in PAPER["shifted_j_signs"].items():
        yield _count("Shifted", f"J {_HEADINGS.get(key, key)}", paper, shifted[key], scale)


def _development(facts: Facts, cells: int) -> Iterator[Line]:
    yield "Development-B", "cells", PAPER["development_cells"], cells, None
    scale = Fraction(cells, PAPER["development_cells"])
    for name, paper in PAPER["eligible"].items():
        yield _count("Development-B", f"{NAMES[name]} eligible", paper, facts.generators[name], scale)


def paper_table(facts: Facts, law: Law) -> Table | None:
    if (preset := preset_of(facts.study)) is None:
        return None
    rows: list[Line] = [
        ("Sample", "environments", PAPER["environments"], law.environments, None),
        ("Sample", "cells", PAPER["cells"], facts.study.cells, None),
        *_means(facts, list(PAPER["means"]) if preset == "paper" else ["cara"]),
    ]
    if preset == "paper":
        rows += _others(facts, Fraction(facts.study.cells, PAPER["cells"]))
        if facts.generators:
            rows += _development(facts, law.development * len(law.contexts))
    first = NAMES[next(iter(facts.generators), "evacuation")]
    return table(
        "paper", rows, preset=preset, theirs=PAPER["environments"], ours=law.environments, first=first
    )
