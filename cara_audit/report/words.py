"""The words and small conversions that the report and `show` share."""

from collections.abc import Sequence
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal

from cara_audit.report.table import Real

ENDPOINTS = ("J", "V", "R", "S", "raw")
TESTED = ENDPOINTS[:4]
NAMES = {
    "cara": "CARA",
    "incumbent": "Incumbent",
    "global96": "Global96",
    "projblind": "ProjBlind-2H",
    "ils": "ILS",
    "alns": "ALNS",
    "evacuation": "Evacuation",
}
BURDENS = {
    "J": "the share of scenes in which some host overloads",
    "V": "the share of hosts that overload in a scene",
    "R": "the share of host time steps that are overloaded",
    "S": "the mean overload divided by kappa, and cut off at 1",
    "raw": "the mean overload of a host in a time step, as a share of its capacity",
}
PLAIN = {
    "J": "the share of scenes with any overload",
    "V": "the share of hosts that overload in a scene",
    "R": "the time that hosts spend overloaded",
    "S": "the capped size of overloads",
    "raw": "the full size of overloads",
}
TERMS = {
    **BURDENS,
    "scene": "one draw, or one window, of every VM's load over the horizon",
    "cell": "one decision to keep a placement, the incumbent, or to release a repair of it",
    "confirmatory": "part of the one rule that was registered to decide the study",
    "descriptive": "for reading only: it supports no claim beyond these data",
}
OUTCOMES = {
    "released": "the repair passed Certification",
    "rejected": "the repair failed its test, Certification",
    "unpromising": "the best repair was unlikely to pass, so the test was not spent",
    "vetoed": "the check before the test, Guard, found that the repair does harm",
    "raw_direction": "the repair did not lower the mean overload on the Guard scenes",
    "empty": "the search found no candidate",
    "capped": "the search reached its work cap",
    "unresolved": "a margin could not be resolved at the highest precision",
    "structural": "no generator found a valid placement on fewer hosts than first fit",
    "recovered": "the run was interrupted while the Certification bank was open",
    "incumbent": "this policy never proposes a change",
}

# Decimal arithmetic gives the same digits on every machine, and wealths can be far outside binary64.
_WIDE = Context(prec=30, Emax=MAX_EMAX, Emin=MIN_EMIN, traps=[])


def percent(share: Decimal) -> str:
    return f"{float(share * 100):.6g}%"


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
