"""Numbers as a reader sees them."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal
from fractions import Fraction
from typing import Self

from cara_audit.facts.study import LATTICE

# Decimal arithmetic gives the same digits on every machine, and wealths can be far outside binary64.
_WIDE = Context(prec=30, Emax=MAX_EMAX, Emin=MIN_EMIN, traps=[])
_ROUNDING = 1e-9


def figure(number: float | Decimal, digits: int = 3) -> str:
    """So many significant digits, or the whole part if that has more, and never an exponent."""
    if abs(number) >= 10**digits:
        return f"{number:,.0f}"
    return f"{Decimal(f'{number:.{digits}g}').normalize():f}"


def percent(share: float | Decimal, digits: int = 3) -> str:
    """A share that is not quite all is never shown as all, unless only the rounding of loads parts them.

    >>> percent(0.12345), percent(0.99996), percent(1)
    ('12.3 %', '99.996 %', '100 %')
    """
    while figure(100 * share, digits) == "100" and abs(share - 1) > _ROUNDING:
        digits += 1
    return f"{figure(100 * share, digits)} %"


@dataclass(frozen=True)
class Real:
    """A number at full precision, and the significant digits that readers see; None shows it as it is."""

    text: str
    digits: int | None = 4

    @classmethod
    def of(cls, value: Fraction | float) -> Self:
        return cls(f"{float(value):.16e}")

    def __str__(self) -> str:
        value = Decimal(self.text)
        if self.digits is None:
            return self.text
        if not value:
            return "0"
        rounded = Decimal(f"{value:.{self.digits - 1}e}")
        if -4 <= rounded.adjusted() <= 5:
            return f"{value:.{max(self.digits - 1 - rounded.adjusted(), 0)}f}"
        return f"{rounded:e}"


def threshold(level: Decimal) -> str:
    return f"{Context(prec=7).divide(1, level).normalize():f}"


def statistics(cells: Sequence[int], level: Decimal) -> list[Real]:
    """The McNemar p and the three wealths, from their lattice cells, which fix about twelve digits."""
    margins = [_WIDE.exp(_WIDE.divide(Decimal(cell), LATTICE)) for cell in cells]
    values = [_WIDE.divide(level, margins[0]), *(_WIDE.divide(margin, level) for margin in margins[1:])]
    if not all(value.is_normal(_WIDE) for value in values):
        raise ValueError("a lattice cell is out of range")
    limits = [level, *[_WIDE.divide(1, level)] * 3]
    return [_beside(f"{value:.9e}", limit) for value, limit in zip(values, limits, strict=True)]


def _beside(text: str, limit: Decimal) -> Real:
    """With enough digits that rounding does not carry it onto its limit, or across."""
    side = Decimal(text).compare(limit)
    return next(real for n in range(4, 11) if Decimal(str(real := Real(text, n))).compare(limit) == side)
