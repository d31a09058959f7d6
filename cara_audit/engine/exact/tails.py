"""Binomial tails: McNemar's exact test, and the margin of its extension to fractional counts."""

import functools
from fractions import Fraction
from typing import Any

import gmpy2

from cara_audit.engine.exact.lattice import floor_cell, log_of, resolve


@functools.lru_cache(maxsize=4096)
def mcnemar_tail(harmful: int, helpful: int) -> Fraction:
    """Pr{Bin(harmful + helpful, 1/2) <= harmful}.

    >>> mcnemar_tail(1, 7)
    Fraction(9, 256)
    """
    trials = harmful + helpful
    if harmful > helpful:
        return 1 - mcnemar_tail(helpful - 1, harmful + 1) if helpful else Fraction(1)
    _, denominator, numerator = _split(trials, 0, harmful) if harmful else (1, 1, 0)
    return Fraction(1 + int(numerator // denominator), 1 << trials)


def _split(n: int, low: int, high: int) -> tuple[Any, Any, Any]:
    """(P, Q, T): P/Q = C(n, high)/C(n, low), and T/Q sums C(n, k)/C(n, low) over low < k <= high."""
    if high - low == 1:
        return gmpy2.mpz(n - low), gmpy2.mpz(high), gmpy2.mpz(n - low)
    middle = (low + high) // 2
    (p1, q1, t1), (p2, q2, t2) = _split(n, low, middle), _split(n, middle, high)
    return p1 * p2, q1 * q2, t1 * q2 + p1 * t2


def _log_beta_terms(a: int, b: int, unit: int, bits: int) -> list[Any]:
    """Terms of log I_1/2(a/unit, b/unit) for a >= b.

    I = 2^-(a+b) G(a+b) / (G(a+1) G(b)) * the sum over n of the product of (a+b+k) / (2 (a+1+k)), k < n.
    The ratios are below 1 and the sum is at least 1, so 80 spare bits absorb every truncation.
    """
    term = series = 1 << (bits + 80)
    above, below = a + b, 2 * (a + unit)
    while term:
        term = term * above // below
        series += term
        above, below = above + unit, below + 2 * unit
    with gmpy2.context(precision=bits + 16):
        both, first, second = (gmpy2.mpfr(value) / unit for value in (a + b, a + unit, b))
        return [
            gmpy2.log(gmpy2.div_2exp(gmpy2.mpfr(series), bits + 80)),
            -both * gmpy2.const_log2(),
            _log_gamma(both, bits),
            -_log_gamma(first, bits),
            -_log_gamma(second, bits),
        ]


@functools.lru_cache(maxsize=2**14)
def _log_gamma(value: Any, bits: int) -> Any:
    with gmpy2.context(precision=bits + 16):
        return gmpy2.lngamma(value)


@functools.lru_cache(maxsize=2**16)
def tail_cell(harmful: int, helpful: int, unit: int, level: Fraction) -> int:
    """The cell of log(level) - log I_1/2(B, A + 1), with A = harmful/unit and B = helpful/unit.

    For whole A and B that I is McNemar's tail.
    """
    if helpful == 0:
        return floor_cell(level)
    a, b = helpful, harmful + unit

    def terms(bits: int) -> list[Any]:
        if a >= b:
            return [log_of(level, bits), *(-term for term in _log_beta_terms(a, b, unit, bits))]
        # The other tail is at most 1/2; 48 more bits cover the size of its terms.
        with gmpy2.context(precision=bits + 48):
            other = gmpy2.exp(sum(_log_beta_terms(b, a, unit, bits + 48)))
            return [log_of(level, bits), -gmpy2.log1p(-other)]

    return resolve(terms)
