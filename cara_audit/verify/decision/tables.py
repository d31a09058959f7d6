"""The tables of docs/analysis.md, built again from the formal cells."""

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from cara_audit.verify.decision import gates
from cara_audit.verify.decision.gates import mean, real
from cara_audit.verify.decision.resampling import resample
from cara_audit.verify.record.entries import OUTCOMES
from cara_audit.verify.record.roster import ENDPOINTS, Summary
from cara_audit.verify.record.shapes import Dialect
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
    outcomes = (name for name in OUTCOMES if name != "unpromising" or Dialect.CLAIMS in study.dialect)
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
    correlation = real((n * sw - s * w) / gates.square_root(Fraction(spread))) if spread > 0 else None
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


def _agreement(cells: Sequence[Summary]) -> Row:
    released = [tuple(cell.outcomes[name] == "released" for name in ("cara", "projblind")) for cell in cells]
    same = [cell.terminals["cara"] == cell.terminals["projblind"] for cell in cells]
    return {
        "same_action": sum(same),
        "both_released": released.count((True, True)),
        "both_same": sum(alike and all(pair) for alike, pair in zip(same, released, strict=True)),
        "cara_only": released.count((True, False)),
        "projblind_only": released.count((False, True)),
        "neither": released.count((False, False)),
    }


def _contrast_tables(study: Study, cells: Sequence[Summary]) -> dict[str, list[Row]]:
    settings = study.settings
    level, stress = Fraction(settings.gate_level), Fraction(settings.shifted_level)
    width = len({cell.cell.context for cell in cells})
    contexts, others = range(width), settings.policies[2:]

    def series(
        policy: str, endpoint: str, context: int | None = None, bank: str = "evaluation"
    ) -> list[Fraction]:
        """One mean for each environment. The roster is in order of environment, then context."""
        if context is not None:
            return [cell.mean(study, bank, policy, endpoint) for cell in cells[context::width]]
        means = [cell.mean(study, bank, policy, endpoint) for cell in cells]
        return [mean(means[start : start + width]) for start in range(0, len(means), width)]

    def contrast(
        endpoint: str,
        at: Fraction,
        against: str = "incumbent",
        context: int | None = None,
        bank: str = "evaluation",
    ) -> Row:
        cara, other = (series(policy, endpoint, context, bank) for policy in ("cara", against))
        return {
            "against": against,
            "endpoint": endpoint,
            "context": context,
            **gates.contrast(cara, other, at),
        }

    differences = {
        e: [ours - theirs for ours, theirs in zip(series("cara", e), series("incumbent", e), strict=True)]
        for e in ENDPOINTS
    }
    primary = [contrast(e, level) for e in ENDPOINTS]
    matched = "projblind" in others
    return {
        "primary": primary,
        "advancement": [gates.advancement(primary, mean(differences["J"]), Fraction(settings.safeguard))],
        "contexts": [contrast(e, level / (5 * width), context=c) for c in contexts for e in ENDPOINTS],
        "comparators": [contrast(e, level / (5 * len(others)), other) for other in others for e in ENDPOINTS],
        "forest": [contrast("J", level / 2, context=c) for c in contexts],
        "matched": [contrast(e, level, "projblind") for e in ENDPOINTS if matched],
        "agreement": [_agreement(cells)] if matched else [],
        "resampling": [
            {"endpoint": e, **resample(differences[e], settings.resamples, level)} for e in ENDPOINTS
        ],
        "shifted": [contrast(e, stress, bank="shifted") for e in ENDPOINTS],
        "shifted_contexts": [
            contrast(e, stress, context=c, bank="shifted") for c in contexts for e in ENDPOINTS
        ],
    }


def _rows(study: Study, cells: Sequence[Summary]) -> dict[str, list[Row]]:
    policies = study.settings.policies
    rows = {"flow": [_flow(study, cells, policy) for policy in study.settings.proposers]}
    if study.settings.consolidates:
        return rows
    rows["search"] = [_search(cells, policy) for policy in ("cara", "projblind") if policy in policies]
    if study.synthetic:
        rows |= _contrast_tables(study, cells)
    else:
        rows["geometry"] = [_geometry(cell) for cell in cells]
    if study.scenes("evaluation"):
        rows["policies"] = [_policy(study, cells, policy) for policy in policies]
        rows["saturation"] = [_saturation(study, cells, policy) for policy in policies]
    return rows


def tables(study: Study, cells: Sequence[Summary]) -> dict[str, Any]:
    return {
        name: {"label": "confirmatory" if name in CONFIRMATORY else "descriptive", "rows": table}
        for name, table in _rows(study, cells).items()
    }


def check_tables(
    study: Study, cells: Sequence[Summary], seq: int, found: dict[str, Any], tally: Tally
) -> None:
    expected = tables(study, cells)
    for name in {**expected, **found}:
        check = "gates" if name in CONFIRMATORY else "tables"
        if name in expected:
            tally.equal(check, name, expected[name], found.get(name), seq)
        else:
            tally.fail(check, "table", "no other table", name, seq)
