"""Real numbers as fractions: means, roots and Student's quantile, and how a table writes one."""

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
        cosine = mp.cos(angle)
        sine = mp.sin(angle)
        total, term = (angle, sine * cosine) if freedom % 2 else (sine, sine * cosine**2)
        for power in range(3 - freedom % 2, freedom, 2):
            total = (term + (power - 1) * total) / power
            term *= cosine**2
        return total

    target = integral(mp.pi / 2) * (level.denominator - 2 * level.numerator) / level.denominator
    angle = mp.mpf(0)
    step = mp.mpf(1)
    while step > mp.ldexp(1, -BITS):
        step = (target - integral(angle)) / mp.cos(angle) ** (freedom - 1)
        angle += step
    return Fraction(int(mp.ldexp(mp.sqrt(freedom) * mp.tan(angle), BITS)), 1 << BITS)
