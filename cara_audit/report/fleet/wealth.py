"""How each wealth grew over the Certification scenes. For drawing only: the verifier's integers decide."""

import math
from decimal import Context, Decimal

import numpy as np

from cara_audit.report.drawing import Point
from cara_audit.verify.decision.lattice import M

_POINTS = 200
_LOGS = Context(prec=16)  # a decimal logarithm is the same on every machine; the C library's is not


def wealth_path(gains: np.ndarray, plan: int) -> list[Point]:
    """The scenes seen and log10 of the wealth, at up to 201 places from the start to the end."""
    marks = {len(gains) * k // _POINTS for k in range(_POINTS + 1)}
    path: list[Point] = [(0, 0.0)]
    mantissa, exponent, two = 1.0, 0, float(_LOGS.log10(2))
    for seen, gain in enumerate(gains.tolist(), 1):
        mantissa, shift = math.frexp(mantissa * (1 + plan / 256 * (gain / M)))
        exponent += shift
        if seen in marks:
            path.append((seen, float(_LOGS.log10(Decimal(mantissa))) + exponent * two))
    return path
