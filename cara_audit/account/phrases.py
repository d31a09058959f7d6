"""What sentences are made of: a code with fields, and numbers and times as a reader sees them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal
from fractions import Fraction
from typing import Any, Self

from cara_audit.facts.fleet import Fleet
from cara_audit.facts.study import LATTICE, MILLION, Study
from cara_audit.words import counted

# Decimal arithmetic gives the same digits on every machine, and wealths can be far outside binary64.
_WIDE = Context(prec=30, Emax=MAX_EMAX, Emin=MIN_EMIN, traps=[])
_ROUNDING = 1e-9
_UNITS = (("day", 86400, 3), ("hour", 3600, 1), ("minute", 60, 1))  # each with the fewest that it is used for


class Said(str):
    """A sentence. `code` and `fields` say the same for tests, which should not match the wording."""

    code: str
    fields: dict[str, Any]


def said(code: str, text: str, /, **fields: Any) -> Said:
    sentence = Said(text)
    sentence.code = code
    sentence.fields = fields
    return sentence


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
    while figure(100 * share, digits) == "100" and abs(float(share) - 1) > _ROUNDING:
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


def duration(study: Study, steps: int | Decimal) -> str:
    unit = "step"
    if study.stamps and study.stamps.kind != "step":
        seconds = Decimal(steps * study.stamps.length) / MILLION
        units = ((unit, size) for unit, size, fewest in _UNITS if seconds >= size * fewest)
        unit, size = next(units, ("second", 1))
        steps = seconds / size
    number = figure(steps)
    return f"1 {unit}" if number == "1" else f"{number} {unit}s"


def extent(study: Study, scenes: int) -> str:
    """Such as "4 days", or "80 scenes" if the scenes are not on a clock."""
    if study.stamps is None or study.stamps.kind == "step":
        return counted(scenes, "scene")
    return duration(study, scenes * study.horizon)


def _date(millionths: int) -> str | None:
    try:
        return (datetime(1970, 1, 1) + timedelta(microseconds=millionths)).isoformat(" ", "seconds")
    except OverflowError:
        return None


def utc(seconds: int) -> str:
    """A clock's reading, in seconds since 1970."""
    date = _date(seconds * MILLION)
    return f"{date} UTC" if date else "a date off the calendar"


def moment(study: Study, step: int, ending: bool = False) -> str:
    """When a stored step starts. Later loads follow the history in the table, but not on the clock."""
    if study.later and step - ending >= study.steps:
        step += study.later.first - study.steps
    stamps = study.stamps
    if not (stamps and stamps.dated and (date := _date(stamps.at(step)))):
        return f"step {step:,}"
    return date.removesuffix(":00") + (" UTC" if stamps.kind == "instant" else "")


def ends(study: Study, start: int, stop: int) -> tuple[str, str]:
    return moment(study, start), moment(study, stop, ending=True)


def period(fleet: Fleet, role: str) -> str:
    """A bank's loads, as a phrase."""
    if role == "certification":
        return "in the test" if fleet.tested else "in the loads that were kept for a test"
    return "in the last period" if role == "evaluation" else "in the loads that were learnt from"
