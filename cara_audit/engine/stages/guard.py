"""The raw-direction gate and the e-Guard, which can only stop a routed action."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from cara_audit.engine.exact.lattice import M
from cara_audit.engine.exact.wealth import UNIT, denominator, product
from cara_audit.engine.kernel import Array, kernel
from cara_audit.engine.placement.burdens import ENDPOINTS, Scale, counts_of, raw_counts

_DOUBT = 2.0**-36  # above 3 roundings for each of at most 4096 scenes, and 255 additions


@dataclass(frozen=True)
class Screen:
    raw: int
    vetoes: tuple[str, ...]

    @property
    def outcome(self) -> str:
        return "raw_direction" if self.raw < 0 else "vetoed" if self.vetoes else "forwarded"


@kernel
def _mixture(steps: Array) -> float:
    """The mean over j of the product of 1 + j * step / UNIT; terms are clipped to 2^-500 and 2^500."""
    mantissas, exponents = np.ones(255), np.zeros(255, np.int64)
    for row in range(len(steps)):
        for j in range(255):
            mantissas[j] *= np.float64(UNIT + (j + 1) * steps[row]) * 2.0**-61
        if row % 64 == 63 or row == len(steps) - 1:
            for j in range(255):
                mantissas[j], shift = math.frexp(mantissas[j])
                exponents[j] += shift
    total = 0.0
    for j in range(255):
        total += math.ldexp(mantissas[j], min(max(exponents[j], -500), 500))
    return total / 255


def alarm_exactly(steps: Array, threshold: Fraction) -> bool:
    total = sum(product(UNIT + j * steps) for j in range(1, 256))
    return bool(total * threshold.denominator >= 255 * threshold.numerator * denominator(len(steps)))


def alarm(steps: Array, threshold: Fraction) -> bool:
    """Whether the mixture reaches the threshold, for increments Z = step / (M + 1)."""
    ratio = _mixture(steps) / float(threshold)
    return alarm_exactly(steps, threshold) if abs(ratio - 1) <= _DOUBT else ratio > 1


def screen(incumbent: Array, candidate: Array, scale: Scale, threshold: Fraction) -> Screen:
    raw = sum(raw_counts(incumbent, scale)) - sum(raw_counts(candidate, scale)) - incumbent.shape[1]
    harm = counts_of(candidate, scale) - counts_of(incumbent, scale)
    steps = [harm[0] * (M + 1), *(harm[1:] - 1)]
    names = (*ENDPOINTS, "rho")
    return Screen(raw, tuple(name for name, row in zip(names, steps, strict=True) if alarm(row, threshold)))
