"""Betting wealth: the product of 1 + (j/256) X, with X = (d - 1)/(M + 1) for a difference d of C53 counts."""

import functools
import math
from bisect import bisect_left
from fractions import Fraction
from typing import Any

import gmpy2
import numpy as np

from cara_audit.engine.exact.lattice import M, cell_within, floor_cell, log_of, resolve
from cara_audit.engine.kernel import Array, helper, kernel

UNIT = 256 * (M + 1)  # every factor is an integer below 2^63 over this
_PLAN_DOUBT = 2.0**-38  # above 4 roundings for each of at most 4096 scenes
_CONTEXT = gmpy2.context(precision=128)


def _tree(parts: list[Any]) -> Any:
    while len(parts) > 1:
        parts = [*map(gmpy2.mul, parts[::2], parts[1::2]), *parts[len(parts) & ~1 :]]
    return parts[0] if parts else 1


def product(factors: Array) -> Any:
    """The exact product. Equal factors share their squarings, and the rest multiply as a balanced tree."""
    values, repeats = np.unique(factors, return_counts=True)
    result = gmpy2.mpz(1)
    for bit in reversed(range(int(repeats.max()).bit_length())):
        result = result * result * _tree(values[repeats >> bit & 1 == 1].tolist())
    return result


def numerator(differences: Array, plan: int) -> Any:
    return product(UNIT + plan * (differences - 1))


@functools.lru_cache(maxsize=4)
def denominator(scenes: int) -> Any:
    return gmpy2.mpz(UNIT) ** scenes


@kernel
def _plan_in_floats(differences: Array) -> int:
    """The plan, or -1 where rounding could change it. Log wealth is concave in j, so bisect on its slope."""
    gains = False
    for d in differences:
        gains |= d > 1
    low, high = 0, 255 if gains else 0
    while low < high:
        j = 254 if high == 255 else (low + high) // 2  # most plans are 255
        growth = 1.0
        for d in differences:
            growth *= np.float64(UNIT + (j + 1) * (d - 1)) / np.float64(UNIT + j * (d - 1))
        if abs(growth - 1) <= _PLAN_DOUBT:
            return -1
        low, high = (j + 1, high) if growth > 1 else (low, j)
    return low


def exact_plan(differences: Array) -> int:
    return bisect_left(
        range(255), True, key=lambda j: numerator(differences, j + 1) <= numerator(differences, j)
    )


def fit_plan(differences: Array) -> int:
    """The j with the greatest wealth, the smallest on a tie."""
    plan = _plan_in_floats(differences)
    return plan if plan >= 0 else exact_plan(differences)


@helper
def _halves(x: float) -> tuple[float, float]:
    big = 134217729.0 * x
    high = big - (big - x)
    return high, x - high


@kernel
def _wide_product(differences: Array, plan: int) -> tuple[float, float, int]:
    """The product of the factors over 2^61, as (high + low) 2^exponent, right to 2^-100 a factor (Dekker)."""
    high, low, exponent = 1.0, 0.0, 0
    for d in differences:
        factor = UNIT + plan * (d - 1)
        top = np.float64(factor)
        rest, top = np.float64(factor - np.int64(top)) * 2.0**-61, top * 2.0**-61
        (a, b), (c, e) = _halves(high), _halves(top)
        rough = high * top
        error = (((a * c - rough) + a * e + b * c) + b * e) + (high * rest + low * top)
        high = rough + error
        low = error - (high - rough)
        if not 2.0**-64 < high < 2.0**64:
            shift = 64 if high > 1 else -64
            high, low, exponent = math.ldexp(high, -shift), math.ldexp(low, -shift), exponent + shift
    return high, low, exponent


@functools.lru_cache(maxsize=64)
def _offset(scenes: int, ratio: int, level: Fraction) -> Any:
    with _CONTEXT:
        return log_of(level, 128) - ratio * scenes * gmpy2.log1p(2.0**-53)


def exact_wealth_cell(differences: Array, plan: int, ratio: int, level: Fraction) -> int:
    wealth, unit = numerator(differences, plan), denominator(len(differences))
    if ratio == 1 and wealth * level.numerator == unit * level.denominator:
        return 0
    return resolve(
        lambda bits: [
            ratio * gmpy2.log(gmpy2.mpfr(wealth)),
            -ratio * gmpy2.log(gmpy2.mpfr(unit)),
            log_of(level, bits),
        ]
    )


def wealth_cell(differences: Array, plan: int, ratio: int, level: Fraction) -> int:
    """The cell of ratio * log(wealth) + log(level)."""
    if plan == 0:
        return floor_cell(level)
    high, low, exponent = _wide_product(differences, plan)
    with gmpy2.context(_CONTEXT):
        wealth = gmpy2.mpfr(high) + low
        wealth = gmpy2.mul_2exp(wealth, exponent) if exponent >= 0 else gmpy2.div_2exp(wealth, -exponent)
        # ratio * scenes is at most 2^20, so the error is below 2^-80.
        cell = cell_within(ratio * gmpy2.log(wealth) + _offset(len(differences), ratio, level), 2.0**-72)
    return cell if cell is not None else exact_wealth_cell(differences, plan, ratio, level)
