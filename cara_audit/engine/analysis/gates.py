"""Cluster-level inference: Student's upper endpoint, the exact sign test, and resampling sensitivities."""

import functools
import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import gmpy2
import numpy as np

from cara_audit.engine.exact.tails import mcnemar_tail
from cara_audit.engine.scenes.stream import Stream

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


@dataclass(frozen=True)
class Gate:
    """Whether cluster differences are negative in the mean, and more often than not."""

    delta: Fraction
    upper: Fraction | None
    negative: int
    positive: int
    tied: int
    sign_p: Fraction
    student: bool
    sign: bool


def gate(differences: Sequence[Fraction], level: Fraction) -> Gate:
    n = len(differences)
    delta, upper = Fraction(sum(differences), n), None
    if n > 1:
        variance = (sum(d * d for d in differences) - n * delta * delta) / (n - 1)
        upper = delta + student_quantile(level, n - 1) * square_root(variance / n)
    negative, positive = sum(d < 0 for d in differences), sum(d > 0 for d in differences)
    sign_p = mcnemar_tail(positive, negative)
    student = upper is not None and upper < 0
    return Gate(delta, upper, negative, positive, n - negative - positive, sign_p, student, sign_p <= level)


def resample(differences: Sequence[Fraction], level: Fraction, resamples: int) -> tuple[Fraction, Fraction]:
    """The percentile bootstrap's upper endpoint, and the sign-flip p-value."""
    values = [math.floor(d * 2**40) for d in differences]
    n = len(values)
    x = np.array(values, np.int64 if n * max(map(abs, values)) < 2**63 else object)
    stream = Stream(hashlib.sha256(b"cara-audit/1 resampling").digest())
    sums, as_low, batch = [], 0, max(1, 2**18 // n)
    for first in range(0, resamples, batch):
        words = stream.words(min(batch, resamples - first) * n, "<u4").reshape(-1, n).astype(np.int64)
        sums += x[(words * n) >> 32].sum(axis=1).tolist()
        as_low += int(np.count_nonzero((x * (1 - 2 * (words & 1))).sum(axis=1) <= sum(values)))
    upper = sorted(sums)[math.ceil((1 - level) * resamples) - 1]
    return Fraction(upper, n * 2**40), Fraction(1 + as_low, resamples + 1)
