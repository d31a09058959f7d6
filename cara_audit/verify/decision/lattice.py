"""Exact margins: binomial tails, the incomplete beta function, wealths, and their lattice cells.

A cell is decided only when both ends of an interval fall in it.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache

import numpy as np
from gmpy2 import mpz
from mpmath import libmp

from cara_audit.errors import UndecidedError

M = 2**53
STAKE = 256 * (M + 1)  # 1 + (j/256) X = (STAKE + j * gain) / STAKE, for X = gain / (M + 1)
PRECISIONS = (96, 256, 1024, 4096)


def log_interval(n: int, bits: int) -> tuple[int, int]:
    """Integers either side of 2^bits log n, for n >= 1."""
    precision = bits + 32
    ends = libmp.from_int(n, precision, "f"), libmp.from_int(n, precision, "c")
    low, high = libmp.mpi_log(ends, precision)
    return int(libmp.to_fixed(low, bits)), int(libmp.to_fixed(high, bits)) + 1


constant_log = lru_cache(maxsize=64)(log_interval)


def margin_cell(evidence: Callable[[int], tuple[int, int]], level: Fraction) -> int:
    """The cell of y + log level, where evidence(bits) encloses 2^bits y."""
    for bits in PRECISIONS:
        low, high = evidence(bits)
        top = constant_log(level.numerator, bits)
        bottom = constant_log(level.denominator, bits)
        cell = (low + top[0] - bottom[1]) >> (bits - 40)
        if cell == (high + top[1] - bottom[0]) >> (bits - 40):
            return cell
    raise UndecidedError("4096 bits do not place a margin in one lattice cell")


def _log_ratio(low: tuple[int, int], high: tuple[int, int], bits: int) -> tuple[int, int]:
    return (
        log_interval(low[0], bits)[0] - log_interval(low[1], bits)[1],
        log_interval(high[0], bits)[1] - log_interval(high[1], bits)[0],
    )


def _waits(b: int, start: int, stop: int) -> tuple[int, int, int]:
    """With t(k) = C(b - 1 + k, k) / C(b - 1 + start, start): p, q, s such that p/q = t(stop), and s/q is
    the sum of 2^(stop - k) t(k) over start+1..stop.
    """
    if stop - start <= 32:
        p = mpz(1)
        q = mpz(1)
        s = mpz(0)
        for k in range(start + 1, stop + 1):
            p = p * (b - 1 + k)
            q = q * k
            s = 2 * k * s + p
        return p, q, s
    middle = (start + stop) // 2
    p1, q1, s1 = _waits(b, start, middle)
    p2, q2, s2 = _waits(b, middle, stop)
    return p1 * p2, q1 * q2, (s1 * q2 << stop - middle) + p1 * s2


def tail_count(a: int, b: int) -> int:
    """2^(a+b) Pr{Bin(a + b, 1/2) <= a}, by waiting time: the b-th tail comes after at most a heads."""
    if a >= b > 0:
        return (1 << (a + b)) - tail_count(b - 1, a + 1)
    _, q, s = _waits(b, 0, a if b else 0)
    return (1 << a) + int(s // q)


def tail_passes(a: int, b: int, level: Fraction) -> bool:
    return tail_count(a, b) * level.denominator <= level.numerator << (a + b)


@lru_cache(maxsize=1 << 14)
def tail_cell(a: int, b: int, level: Fraction) -> int:
    """The cell of log level - log Pr{Bin(a + b, 1/2) <= a}."""
    ratio = 1 << (a + b), tail_count(a, b)
    if ratio[0] * level.numerator == ratio[1] * level.denominator:
        return 0  # on a boundary, which no interval could show
    return margin_cell(lambda bits: _log_ratio(ratio, ratio, bits), level)


def _series(a: int, b: int, unit: int, bits: int) -> tuple[int, int]:
    """Integers either side of 2^bits 2F1(a + b, 1; a + 1; 1/2), with a and b in units of 1/unit."""
    low = high = term_low = term_high = 1 << bits
    top = a + b
    bottom = 2 * (a + unit)
    # The ratio of terms moves steadily to 1/2: once it is at most 3/4, what is left is at most 3 terms.
    while term_high > 4 + (low >> bits) or 4 * top > 3 * bottom:
        term_low = term_low * top // bottom
        term_high = term_high * top // bottom + 1
        low += term_low
        high += term_high
        top += unit
        bottom += 2 * unit
    return low, high + 3 * term_high


@lru_cache(maxsize=1 << 14)
def beta_cell(harmful: int, helpful: int, unit: int, level: Fraction) -> int:
    """The cell of log level - log I_1/2(B, A + 1), for A = harmful/unit and B = helpful/unit.

    I_1/2(a, b) is F(a, b)/a times a factor symmetric in a and b, with F the series above, and
    I_1/2(a, b) + I_1/2(b, a) = 1. So 1/I_1/2(a, b) = 1 + a F(b, a) / (b F(a, b)).
    """
    if helpful == 0:
        return tail_cell(0, 0, level)
    if harmful % unit == 0 and helpful % unit == 0:
        return tail_cell(harmful // unit, helpful // unit, level)
    a = helpful
    b = harmful + unit

    def evidence(bits: int) -> tuple[int, int]:
        own = _series(a, b, unit, bits)
        other = _series(b, a, unit, bits)
        low = b * own[1] + a * other[0], b * own[1]
        high = b * own[0] + a * other[1], b * own[0]
        return _log_ratio(low, high, bits)

    return margin_cell(evidence, level)


def _product(factors: list[int]) -> int:
    if len(factors) <= 64:
        return math.prod(factors, start=mpz(1))
    return _product(factors[: len(factors) // 2]) * _product(factors[len(factors) // 2 :])


def wealth(gains: np.ndarray, plan: int) -> int:
    """STAKE^n times the wealth of a plan on n scenes."""
    factors = STAKE + plan * gains  # below 2^63, as |gain| <= M + 1
    if len(factors) <= 256:
        return _product(factors.tolist())
    values, counts = np.unique(factors, return_counts=True)
    return _product([_product(values[counts == n].tolist()) ** n for n in np.unique(counts).tolist()])


def enclosed_wealth_cell(gains: np.ndarray, plan: int, level: Fraction) -> int | None:
    """The margin's cell at r = 1, from the leading bits of the product; None if they do not settle it.

    Each cut keeps at least 2^255, so it lowers the product by a factor of at most 1 + 2^-255. Squaring
    doubles that, so on 2^20 scenes the true product is below the cut one times 1 + 2^-200.
    """
    values, counts = np.unique(STAKE + plan * gains, return_counts=True)
    low = mpz(1)
    shift = 0
    for bit in reversed(range(int(counts.max()).bit_length())):
        low = low * low
        shift = 2 * shift
        factors = values[counts >> bit & 1 == 1].tolist()
        for start in range(0, len(factors) + 1, 32):
            low = math.prod(factors[start : start + 32], start=low)
            cut = max(low.bit_length() - 256, 0)
            low >>= cut
            shift += cut
    high = low + (low >> 200) + (shift > 0)
    cells = {wealth_cell(end << shift, len(gains), 1, level) for end in (low, high)}
    return cells.pop() if len(cells) == 1 else None


@lru_cache(maxsize=4)
def _stake_power(scenes: int) -> int:
    return mpz(STAKE) ** scenes


def wealth_passes(product: int, scenes: int, level: Fraction) -> bool:
    return bool(product * level.numerator >= _stake_power(scenes) * level.denominator)


def wealth_cell(product: int, scenes: int, ratio: int, level: Fraction) -> int:
    """The cell of r log wealth + log level, from the product that `wealth` returns."""

    def evidence(bits: int) -> tuple[int, int]:
        low, high = log_interval(product, bits)
        stake = constant_log(STAKE, bits)
        return ratio * (low - scenes * stake[1]), ratio * (high - scenes * stake[0])

    return margin_cell(evidence, level)


def wealth_test(gains: np.ndarray, plan: int, level: Fraction) -> tuple[int, bool]:
    """The margin's cell at r = 1, and whether the wealth passes. Its leading bits mostly prove both."""
    if (cell := enclosed_wealth_cell(gains, plan, level)) is not None:
        return cell, cell >= 0
    product = wealth(gains, plan)
    return wealth_cell(product, len(gains), 1, level), wealth_passes(product, len(gains), level)


def fit_plan(gains: np.ndarray) -> tuple[int, int]:
    """The smallest plan of greatest wealth, and its product.

    Log wealth is concave in the plan, so exact steps from any start reach it. Floats pick the start.
    """
    x = gains / M
    plan = 0
    if (x / (1 + 254.5 / 256 * x)).sum() > 0:
        plan = 255
    elif x.sum() > 0:
        for step in (128, 64, 32, 16, 8, 4, 2, 1):
            if (x / (1 + (plan + step - 0.5) / 256 * x)).sum() > 0:
                plan += step
    best = wealth(gains, plan)
    while plan < 255 and (above := wealth(gains, plan + 1)) > best:
        plan += 1
        best = above
    while plan > 0 and (below := wealth(gains, plan - 1)) >= best:
        plan -= 1
        best = below
    return plan, best


def mixture_reaches(gains: np.ndarray, threshold: Fraction) -> bool:
    """Whether the mean wealth of plans 1..255 is at least the threshold, on at most 4096 scenes.

    A factor is at least 1/256, so in floats it is within 2^-42 of its value, relatively, and the mean
    within 2^-29, in any order. Only a mean within 2^-20 of the threshold needs integers.
    """
    if threshold > 1 and sum(gains.tolist()) <= 0:
        return False  # no wealth exceeds 1, as 1 + x <= exp(x)
    x = gains / M
    stakes = np.arange(1, 256) / 256
    mantissa = np.ones(255)
    exponent = np.zeros(255, np.int64)
    for start in range(0, len(x), 64):  # 64 factors can neither overflow nor underflow
        mantissa, shift = np.frexp(mantissa * (1 + x[start : start + 64, None] * stakes).prod(axis=0))
        exponent += shift
    mean = np.ldexp(mantissa, np.clip(exponent, -200, 200).astype(np.int32)).sum() / 255
    if abs(mean - float(threshold)) > float(threshold) * 2.0**-20:
        return bool(mean > float(threshold))
    total = sum(wealth(gains, plan) for plan in range(1, 256))
    return bool(total * threshold.denominator >= 255 * threshold.numerator * _stake_power(len(gains)))
