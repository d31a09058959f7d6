"""The names and small conversions that the report and `show` share."""

from collections.abc import Sequence
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal

from cara_audit.account.glossary import TERMS
from cara_audit.report.table import Real
from cara_audit.verify.decision.outcome import MEASURES

NAMES = {
    "cara": "CARA",
    "incumbent": "Incumbent",
    "global96": "Global96",
    "projblind": "ProjBlind-2H",
    "ils": "ILS",
    "alns": "ALNS",
    "evacuation": "Evacuation",
}

# Decimal arithmetic gives the same digits on every machine, and wealths can be far outside binary64.
_WIDE = Context(prec=30, Emax=MAX_EMAX, Emin=MIN_EMIN, traps=[])


def defined(*terms: str) -> dict[str, str]:
    """The part of the glossary that a page uses."""
    return {term: TERMS[term] for term in terms}


STUDY_TERMS = defined(*MEASURES, "kappa", "scene", "cell", "confirmatory", "descriptive")


def threshold(level: Decimal) -> str:
    return f"{Context(prec=7).divide(1, level).normalize():f}"


def statistics(cells: Sequence[int], level: Decimal) -> list[Real]:
    """The McNemar p and the three wealths, from their lattice cells, which fix about twelve digits."""
    margins = [_WIDE.exp(_WIDE.divide(Decimal(cell), 2**40)) for cell in cells]
    values = [_WIDE.divide(level, margins[0]), *(_WIDE.divide(margin, level) for margin in margins[1:])]
    if not all(value.is_normal(_WIDE) for value in values):
        raise ValueError("a lattice cell is out of range")
    limits = [level, *[_WIDE.divide(1, level)] * 3]
    return [_beside(f"{value:.9e}", limit) for value, limit in zip(values, limits, strict=True)]


def _beside(text: str, limit: Decimal) -> Real:
    """With enough digits that rounding does not carry it onto its limit, or across."""
    side = Decimal(text).compare(limit)
    return next(real for n in range(4, 11) if Decimal(str(real := Real(text, n))).compare(limit) == side)


def printable(text: str) -> str:
    """Spell out control and direction characters, which could forge a line or reorder one."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
