"""The plain words that the account shares."""

from collections.abc import Iterable
from decimal import Decimal

MEANINGS = {
    "J": "scenes in which any host overloads",
    "V": "hosts that overload in a scene",
    "R": "time that hosts spend overloaded",
    "S": "size of the overload, capped",
    "raw": "raw overload",
}


def named(measures: Iterable[str]) -> str:
    """Burdens in words, each with its symbol."""
    return "; ".join(MEANINGS[name] + ("" if name == "raw" else f" ({name})") for name in measures)


def figure(number: float | Decimal) -> str:
    """Three significant digits, or the whole part if that has more, and never an exponent."""
    return f"{number:,.0f}" if number >= 1000 else f"{Decimal(f'{number:.3g}').normalize():f}"


def percent(share: float | Decimal) -> str:
    return f"{figure(100 * share)} %"
