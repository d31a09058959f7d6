"""Student's quantile, and the t test on eight blocks of a history, in integers."""

import functools
import itertools
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import gmpy2

BLOCKS = 8
_BITS = 256


def _exact(value: Any) -> Fraction:
    return Fraction(*map(int, value.as_integer_ratio()))


def square_root(value: Fraction) -> Fraction:
    with gmpy2.context(precision=_BITS):
        return _exact(gmpy2.sqrt(gmpy2.mpfr(gmpy2.mpq(value.numerator, value.denominator))))


def _central_mass(angle: Any, freedom: int) -> tuple[Any, Any]:
    """Pr{|t| <= sqrt(freedom) tan(angle)}, which is a finite sum, and its derivative in the angle."""
    sine, cosine = gmpy2.sin_cos(angle)
    odd = freedom % 2
    term, total = (cosine if odd else gmpy2.mpfr(1)), gmpy2.mpfr(0)
    for k in range(odd, freedom - 1, 2):
        total += term
        term *= cosine * cosine * (k + 1) / (k + 2)
    slope = freedom * term / cosine
    half_turn = gmpy2.const_pi() / 2
    return ((angle + sine * total) / half_turn, slope / half_turn) if odd else (sine * total, slope)


@functools.cache
def student_quantile(level: Fraction, freedom: int) -> Fraction:
    """The 1 - level quantile to over 200 bits. The mass is concave, so Newton's steps from 0 only rise."""
    with gmpy2.context(precision=_BITS):
        wanted, angle = 1 - 2 * gmpy2.mpfr(gmpy2.mpq(level.numerator, level.denominator)), gmpy2.mpfr(0)
        while True:
            mass, slope = _central_mass(angle, freedom)
            step = (wanted - mass) / slope
            angle += step
            if step < 2.0**-150:
                return _exact(gmpy2.sqrt(freedom) * gmpy2.tan(angle))


def block_edges(scenes: int) -> tuple[int, ...]:
    return tuple(k * scenes // BLOCKS for k in range(BLOCKS + 1))


def block_sums(differences: Sequence[int], edges: Sequence[int]) -> list[int]:
    return [sum(differences[start:end]) for start, end in itertools.pairwise(edges)]


def block_bar(level: Fraction) -> int:
    """The t test passes when G^2 / Q >= 8 t^2 / (7 + t^2). This is that ratio in 53rds, rounded up.

    >>> block_bar(Fraction(1, 20))
    144
    """
    square = student_quantile(level, BLOCKS - 1) ** 2
    return math.ceil(53 * BLOCKS * square / (BLOCKS - 1 + square))


def steady(sums: Sequence[int], bar: int) -> bool:
    total = sum(sums)
    return total > 0 and 53 * total**2 >= bar * sum(part**2 for part in sums)
