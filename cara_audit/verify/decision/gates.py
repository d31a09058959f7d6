"""The Student and sign gates on one difference per environment, as in docs/analysis.md."""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from math import isqrt
from typing import Any

import mpmath

BITS = 320


def real(value: Fraction) -> str:
    """The nearest binary64, printed. Adding 0.0 takes the sign off a zero."""
    return f"{float(value) + 0.0:.16e}"


def mean(values: Sequence[Fraction | int]) -> Fraction:
    return Fraction(sum(values), len(values))


def square_root(value: Fraction) -> Fraction:
    """Exact if the root is rational, and otherwise right to BITS bits."""
    return Fraction(isqrt(value.numerator * value.denominator << 2 * BITS), value.denominator << BITS)


@lru_cache(maxsize=64)
def student_quantile(level: Fraction, freedom: int) -> Fraction:
    """The t with Pr{T > t} = level, to more than 250 bits.

    With t = sqrt(freedom) tan(angle), Pr{|T| < t} is proportional to the integral of cos^(freedom - 1) up to
    that angle. The integral is concave, so Newton's method climbs from 0 to the root and never passes it.
    """
    mp = mpmath.mp.clone()
    mp.prec = BITS + 64

    def integral(angle: Any) -> Any:
        cosine, sine = mp.cos(angle), mp.sin(angle)
        total, term = (angle, sine * cosine) if freedom % 2 else (sine, sine * cosine**2)
        for power in range(3 - freedom % 2, freedom, 2):
            total = (term + (power - 1) * total) / power
            term *= cosine**2
        return total

    target = integral(mp.pi / 2) * (level.denominator - 2 * level.numerator) / level.denominator
    angle, step = mp.mpf(0), mp.mpf(1)
    while step > mp.ldexp(1, -BITS):
        step = (target - integral(angle)) / mp.cos(angle) ** (freedom - 1)
        angle += step
    return Fraction(int(mp.ldexp(mp.sqrt(freedom) * mp.tan(angle), BITS)), 1 << BITS)


def upper_bound(differences: Sequence[Fraction], level: Fraction) -> Fraction | None:
    n = len(differences)
    if n == 1:
        return None
    delta = mean(differences)
    variance = sum((difference - delta) ** 2 for difference in differences) / Fraction(n - 1)
    upper = delta + student_quantile(level, n - 1) * square_root(variance / n)
    # With even degrees of freedom the bound can be exactly 0. What is 0 to 240 bits is not below it.
    return upper if abs(upper) * 2**240 > abs(delta) else Fraction(0)


def sign_tail(negative: int, positive: int) -> Fraction:
    """Pr{Bin(negative + positive, 1/2) >= negative}."""
    n, ways, term = negative + positive, 0, 1
    for k in range(positive + 1):
        ways += term
        term = term * (n - k) // (k + 1)
    return Fraction(ways, 2**n)


def contrast(cara: Sequence[Fraction], other: Sequence[Fraction], level: Fraction) -> dict[str, Any]:
    """A contrast's figures, from each policy's mean in each environment."""
    differences = [ours - theirs for ours, theirs in zip(cara, other, strict=True)]
    negative, positive = sum(d < 0 for d in differences), sum(d > 0 for d in differences)
    upper, tail = upper_bound(differences, level), sign_tail(negative, positive)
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
