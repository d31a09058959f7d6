"""Numbers as a reader sees them."""

from decimal import Decimal


def figure(number: float | Decimal, digits: int = 3) -> str:
    """So many significant digits, or the whole part if that has more, and never an exponent."""
    if abs(number) >= 10**digits:
        return f"{number:,.0f}"
    return f"{Decimal(f'{number:.{digits}g}').normalize():f}"


def percent(share: float | Decimal, digits: int = 3) -> str:
    """A share that is not quite all is never shown as all.

    >>> percent(0.12345), percent(0.99996), percent(1)
    ('12.3 %', '99.996 %', '100 %')
    """
    while figure(100 * share, digits) == "100" and 100 * share != 100:
        digits += 1
    return f"{figure(100 * share, digits)} %"
