"""The tables of docs/mathematics.md that compare policies across environments."""

from collections.abc import Sequence
from fractions import Fraction

from cara_audit.verify.decision.reals import mean
from cara_audit.verify.decision.tables import Row
from cara_audit.verify.record.roster import ENDPOINTS, Summary
from cara_audit.verify.record.study import Study
from cara_audit.verify.synthetic import gates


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


def contrast_tables(study: Study, cells: Sequence[Summary]) -> dict[str, list[Row]]:
    settings = study.settings
    level = Fraction(settings.gate_level)
    stress = Fraction(settings.shifted_level)
    width = len({cell.cell.context for cell in cells})
    contexts = range(width)
    others = settings.policies[2:]

    def series(
        policy: str, endpoint: str, context: int | None = None, bank: str = "evaluation"
    ) -> list[Fraction]:
        """One mean for each environment. The roster is in order of environment, then context."""
        if context is not None:
            return [cell.mean(study, bank, policy, endpoint) for cell in cells[context::width]]
        means = [cell.mean(study, bank, policy, endpoint) for cell in cells]
        return [mean(means[start : start + width]) for start in range(0, len(means), width)]

    def contrast(
        endpoint: str, at: Fraction, against: str = "incumbent", context: int | None = None, **bank: str
    ) -> Row:
        cara, other = (series(policy, endpoint, context, **bank) for policy in ("cara", against))
        figures = gates.contrast(cara, other, at)
        return {"against": against, "endpoint": endpoint, "context": context, **figures}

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
            {"endpoint": e, **gates.resample(differences[e], settings.resamples, level)} for e in ENDPOINTS
        ],
        "shifted": [contrast(e, stress, bank="shifted") for e in ENDPOINTS],
        "shifted_contexts": [
            contrast(e, stress, context=c, bank="shifted") for c in contexts for e in ENDPOINTS
        ],
    }
