"""Lattice cells, floor(2^40 x), of real numbers that are known only to a chosen precision."""

import functools
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import gmpy2

from cara_audit.errors import UndecidedError

LATTICE = 40
M = 1 << 53  # C53 counts a burden in units of 1/M
PRECISIONS = (128, 256, 512, 1024, 2048, 4096)


class UnresolvedError(UndecidedError):
    """Search, Cover and Route keep the incumbent on this; anywhere else it stops the run."""

    def __init__(self, cause: str = "no precision placed a margin in one lattice cell") -> None:
        super().__init__(cause)


def cell_within(value: Any, radius: Any) -> int | None:
    """The cell that holds all of [value - radius, value + radius], if one does."""
    low = int(gmpy2.floor((value - radius) * (1 << LATTICE)))
    return low if low == int(gmpy2.floor((value + radius) * (1 << LATTICE))) else None


def resolve(terms: Callable[[int], list[Any]]) -> int:
    """The cell of a sum, given its terms at any precision, each right to 2^(8 - bits) (1 + |term|)."""
    for bits in PRECISIONS:
        with gmpy2.context(precision=bits):
            parts = terms(bits)
            radius = gmpy2.mul_2exp(sum(1 + abs(part) for part in parts), 12 - bits)
            if (cell := cell_within(sum(parts), radius)) is not None:
                return cell
    raise UnresolvedError


@functools.cache
def log_of(value: Fraction, bits: int) -> Any:
    with gmpy2.context(precision=bits):
        return gmpy2.log(gmpy2.mpfr(gmpy2.mpq(value.numerator, value.denominator)))


@functools.cache
def floor_cell(level: Fraction) -> int:
    """The cell of log(level): the margin of no evidence at all."""
    return resolve(lambda bits: [log_of(level, bits)])
