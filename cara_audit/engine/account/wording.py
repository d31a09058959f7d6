"""Burdens and figures in an operator's words."""

from collections.abc import Iterable

import numpy as np

from cara_audit.words import listed

_BURDENS = {
    "J": "how often any host overloads (J)",
    "V": "how many hosts overload (V)",
    "R": "how long they overload (R)",
    "S": "how badly they overload (S)",
    "raw": "the total excess load (raw)",
    "rho": "how badly they overload, uncapped (rho)",
}


def burdens(names: Iterable[str]) -> str:
    return listed(_BURDENS[name] for name in names)


def figure(number: float, digits: int = 2) -> str:
    """Rounded, and never with an exponent.

    >>> figure(20), figure(0.0000123), figure(1234.5)
    ('20', '0.000012', '1235')
    """
    if abs(number) >= 10**digits:
        return str(int(number + 0.5))
    return str(np.format_float_positional(float(number), digits, fractional=False, trim="-"))


def percent(share: float) -> str:
    """A share that is not quite all or nothing is never shown as such."""
    return f"{figure(100 * share, 5 if 0.99 < share < 1 else 2)} %"
