"""The Student and sign gates on one difference per environment, as in docs/mathematics.md."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from cara_audit.verify.decision.lattice import tail_count
from cara_audit.verify.decision.reals import mean, real, square_root, student_quantile


def upper_bound(differences: Sequence[Fraction], level: Fraction) -> Fraction | None:
    n = len(differences)
    if n == 1:
        return None
    delta = mean(differences)
    variance = sum((difference - delta) ** 2 for difference in differences) / Fraction(n - 1)
    upper = delta + student_quantile(level, n - 1) * square_root(variance / n)
    # With even degrees of freedom the bound can be exactly 0. What is 0 to 240 bits is not below it.
    return upper if abs(upper) * 2**240 > abs(delta) else Fraction(0)


def contrast(cara: Sequence[Fraction], other: Sequence[Fraction], level: Fraction) -> dict[str, Any]:
    """A contrast's figures, from each policy's mean in each environment."""
    differences = [ours - theirs for ours, theirs in zip(cara, other, strict=True)]
    negative = sum(d < 0 for d in differences)
    positive = sum(d > 0 for d in differences)
    upper = upper_bound(differences, level)
    tail = Fraction(tail_count(positive, negative), 2 ** (negative + positive))
    return {
        "cara": real(mean(cara)),
        "other": real(mean(other)),
        "delta": real(mean(differences)),
        "upper": None if upper is None else real(upper),
        "negative": negative,
        "positive": positive,
        "tied": len(differences) - negative - positive,
        "sign_p": real(tail),
        "student": upper is not None and upper < 0,
        "sign": tail <= level,
    }


def advancement(primary: Sequence[dict[str, Any]], delta_j: Fraction, fall: Fraction) -> dict[str, bool]:
    gates = all(row["student"] and row["sign"] for row in primary)
    safeguard = delta_j <= -fall
    return {"gates": gates, "safeguard": safeguard, "advances": gates and safeguard}
