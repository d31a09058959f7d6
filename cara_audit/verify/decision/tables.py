"""The tables of docs/mathematics.md, built again from the formal cells."""

from collections import Counter
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from cara_audit.verify.decision.reals import mean, real, square_root
from cara_audit.verify.record.entries import OUTCOMES
from cara_audit.verify.record.roster import ENDPOINTS, Summary
from cara_audit.verify.record.study import Study
from cara_audit.verify.tally import Tally

CONFIRMATORY = ("primary", "advancement")
WORK = ("blocks", "inventory", "opened", "nodes", "bounds")

Row = dict[str, Any]


def _policy(study: Study, cells: Sequence[Summary], policy: str) -> Row:
    return {
        "policy": policy,
        **{e: real(mean([cell.mean(study, "evaluation", policy, e) for cell in cells])) for e in ENDPOINTS},
        "hosts": real(mean([cell.hosts[policy] for cell in cells])),
        "fallback": real(mean([cell.outcomes[policy] not in ("released", "incumbent") for cell in cells])),
    }


def _flow(study: Study, cells: Sequence[Summary], policy: str) -> Row:
    counts = Counter(cell.outcomes[policy] for cell in cells)
    rerouted = sum(policy in cell.rerouted for cell in cells)
    outcomes = (name for name in OUTCOMES if name != "unpromising" or study.conventions.states_claims)
    return {"policy": policy, **{outcome: counts[outcome] for outcome in outcomes}, "rerouted": rerouted}


def _search(cells: Sequence[Summary], policy: str) -> Row:
    complete = [cell for cell in cells if policy in cell.work]
    return {
        "policy": policy,
        "complete": len(complete),
        "candidates": sum(cell.candidates[policy] for cell in complete),
        **{count: sum(getattr(cell.work[policy], count) for cell in complete) for count in WORK},
        "largest": max((cell.work[policy].inventory for cell in complete), default=0),
    }


def _saturation(study: Study, cells: Sequence[Summary], policy: str) -> Row:
    n = len(cells) * study.scenes("evaluation")
    s, w, ss, ww, sw, saturated = (
        sum(getattr(cell.totals["evaluation"][policy], key) for cell in cells)
        for key in ("S", "U", "SS", "UU", "SU", "saturated")
    )
    spread = (n * ss - s * s) * (n * ww - w * w)
    correlation = real((n * sw - s * w) / square_root(Fraction(spread))) if spread > 0 else None
    return {"policy": policy, "scenes": n, "saturated": saturated, "correlation": correlation}


def _geometry(cell: Summary) -> Row:
    work = cell.work.get("cara")
    return {
        "cell": cell.cell.name,
        **cell.incumbent,
        "blocks": work and work.blocks,
        "nodes": work and work.nodes,
        "candidates": cell.candidates.get("cara", 0),
        "outcome": cell.outcomes["cara"],
    }


def common_tables(study: Study, cells: Sequence[Summary]) -> dict[str, list[Row]]:
    """The rows of each table, but for those that only a synthetic study has."""
    policies = study.settings.policies
    rows = {"flow": [_flow(study, cells, policy) for policy in study.settings.proposers]}
    if study.settings.consolidates:
        return rows
    rows["search"] = [_search(cells, policy) for policy in ("cara", "projblind") if policy in policies]
    if not study.synthetic:
        rows["geometry"] = [_geometry(cell) for cell in cells]
    if study.scenes("evaluation"):
        rows["policies"] = [_policy(study, cells, policy) for policy in policies]
        rows["saturation"] = [_saturation(study, cells, policy) for policy in policies]
    return rows


def labelled(tables: Mapping[str, list[Row]]) -> dict[str, Any]:
    """As the `analysis` entry writes them."""
    return {
        name: {"label": "confirmatory" if name in CONFIRMATORY else "descriptive", "rows": rows}
        for name, rows in tables.items()
    }


def check_tables(expected: dict[str, Any], found: dict[str, Any], seq: int, tally: Tally) -> None:
    for name in {**expected, **found}:
        check = "gates" if name in CONFIRMATORY else "tables"
        if name in expected:
            tally.equal(check, name, expected[name], found.get(name), seq)
        else:
            tally.fail(check, "table", "no other table", name, seq)
