"""The shares that options give, and the scenes that a consolidation's budget needs."""

import math
import re
from bisect import bisect_left
from decimal import Decimal
from fractions import Fraction

from cara_audit.errors import InputError
from cara_audit.protocol.settings import Range, Settings, decimal_text
from cara_audit.words import quoted

DEFAULT = Decimal("0.01")
# Each option's range, and a usual value.
_SHARES = {
    "--budget": (Settings.ranges()["budget"], "1%"),
    "--growth": (Settings.ranges()["growth"], "20%"),
    "--ceiling": (Range(Decimal, Decimal("0.1"), Decimal(1)), "90%"),
}
# Typed, 0.5 could mean a half, or half a percent. In a program, a number below 1 is a share.
_LEAST_AMBIGUOUS = Decimal("0.1")
_SHARE = re.compile(r"\s*([0-9]{1,9}\.?[0-9]{0,20}|\.[0-9]{1,20})\s*(%?)\s*")
_LARGEST_STAKE = Fraction(255, 256)
_M = 2**53


def as_percent(share: Decimal) -> str:
    return f"{decimal_text(share * 100)}%"


def parse_share(flag: str, given: str | float) -> Decimal:
    """From a percentage such as "1%", or a share such as 0.01."""
    allowed, usual = _SHARES[flag]
    text = format(Decimal(repr(given)), "f") if type(given) is float else str(given)
    if found := _SHARE.fullmatch(text):
        number, percent = Decimal(found[1]), found[2]
        is_large = number >= (_LEAST_AMBIGUOUS if isinstance(given, str) else 1)
        if not percent and is_large and allowed.low <= number / 100 <= allowed.high:
            message = f"{flag} {number} could be a share or a percentage: write it with %, such as {usual}"
            raise InputError(message, code="share-or-percent", option=flag)
        share = number / 100 if percent else number
        if allowed.low <= share <= allowed.high:
            return share
    wanted = (
        f"give a percentage from {as_percent(allowed.low)} to {as_percent(allowed.high)}, such as {usual}"
    )
    raise InputError(f"{flag} is {quoted(given)}: {wanted}", code="bad-option", option=flag)


def _can_pass(budget: Decimal, scenes: int, level: Fraction) -> bool:
    """Whether the bet could reach 1 / level, with the largest stake and no overload at all."""
    gain = _LARGEST_STAKE * Fraction(math.floor(_M * Fraction(budget)) - 1, _M + 1)
    factor = 1 + Decimal(gain.numerator) / gain.denominator
    return scenes * factor.ln() >= (Decimal(level.denominator) / level.numerator).ln()


def scenes_needed(budget: Decimal, level: Fraction) -> int:
    return bisect_left(range(2**30), True, key=lambda scenes: _can_pass(budget, scenes, level))
