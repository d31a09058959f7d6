"""Floating-point bounds on the evidence behind a margin. They use only + - * / and exact powers of two.

A margin is log level + y, and y >= 0 is its *evidence*. Each bound holds for sums taken in any order.
"""

import numpy as np

LOG_2 = 0.6931471805599453
TAIL_ERROR = 2.0**-22  # relative, of `tail_evidence`
WEALTH_ERROR = 2.0**-30  # absolute, for each scene, of the sums behind the wealth bounds
TOP_PLAN = 255 / 256


def _log_ratio(z: np.ndarray) -> np.ndarray:
    """log((1 + z) / (1 - z)) for |z| <= 1/3, within 2^-48 relatively."""
    total = np.zeros_like(z)
    square = z * z
    for k in range(33, 0, -2):
        total = total * square + 1 / k
    return 2 * z * total


def _log(x: np.ndarray) -> np.ndarray:
    """log x, within 2^-47 (1 + |log x|)."""
    mantissa, exponent = np.frexp(x)
    return _log_ratio((mantissa - 1) / (mantissa + 1)) + exponent * LOG_2


def _series(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """2F1(a + b, 1; a + 1; 1/2) / a, as a mantissa and an exponent, within 2^-26 relatively.

    The terms are positive. There are fewer than 2^22, each with at most 8 more roundings than the last.
    Their ratio moves steadily to 1/2, so a geometric series bounds what is left out by 2^-28 of the sum.
    """
    total, exponent = np.frexp(1 / a)
    term = total.copy()
    rows = np.arange(len(a))
    k = 0
    while len(rows):
        top = a[rows] + b[rows] + k
        bottom = 2 * (a[rows] + 1 + k)
        growth = max(float((top / bottom).max()) - 1, 2.0**-10)
        # So many more terms cannot overflow: as 1 + x <= 2^min(1.5 x, 24), they grow by less than 2^900.
        steps = np.arange(min(int(900 / min(1.5 * growth, 24)), max(2**13 // len(rows), 32)))[:, None]
        ratios = (top + steps) / (bottom + 2 * steps)
        terms = term[rows] * np.cumprod(ratios, axis=0)
        total[rows], shift = np.frexp(total[rows] + terms.sum(axis=0))
        term[rows] = np.ldexp(terms[-1], -shift)
        exponent[rows] += shift
        rows = rows[term[rows] > 2.0**-28 * (1 - np.maximum(ratios[-1], 0.5)) * total[rows]]
        k += len(steps)
    return total, exponent


def tail_evidence(harmful: np.ndarray, helpful: np.ndarray) -> np.ndarray:
    """-log I_1/2(B, A + 1), by the identity in `lattice.beta_cell`, within TAIL_ERROR or 2^-100."""
    shapes = np.where(helpful > 0, helpful, 1), harmful + 1
    total, exponent = (x.reshape(2, -1) for x in _series(np.append(*shapes), np.append(*shapes[::-1])))
    scale = exponent[1] - exponent[0]
    kept = np.clip(scale, -200, 200)
    odds = np.ldexp(total[1] / total[0], kept)
    small = _log_ratio(odds / (2 + odds))  # log(1 + odds) with no cancellation, where the odds are below 1
    return np.where(helpful > 0, np.where(odds < 1, small, _log(1 + odds) + (scale - kept) * LOG_2), 0)


def linear_wealth(harmful: np.ndarray, helpful: np.ndarray, scenes: int) -> np.ndarray:
    """No plan has a greater log wealth, as log(1 + x) <= x."""
    return np.where(helpful > 0, TOP_PLAN * np.maximum(helpful - harmful + scenes * WEALTH_ERROR, 0), 0)


def tangent_wealth(x: np.ndarray) -> np.ndarray:
    """No plan has a greater log wealth on a row of gains: it is concave, so it lies below any tangent.

    Newton's steps only pick the stake. Each x is within 2^-50 of X and each factor is at least 1/256, so a
    scene adds less than WEALTH_ERROR to the errors of the value and the slope together.
    """
    stake = np.zeros(len(x))
    gap = np.zeros(len(x))
    rows = np.arange(len(x))
    for steps_left in reversed(range(12)):
        gains = x[rows]
        at = stake[rows]
        shares = gains / (1 + at[:, None] * gains)
        slope = shares.sum(axis=1)
        gap[rows] = np.maximum(slope * (TOP_PLAN - at), -slope * at)  # the tangent's rise, up to either end
        far = gap[rows] >= 2.0**-20
        if not steps_left or not far.any():
            break
        rows = rows[far]
        curvature = (shares * shares).sum(axis=1)[far]
        stake[rows] = np.clip(at[far] + slope[far] / curvature, 0, TOP_PLAN)
    products = np.multiply.reduceat(1 + stake[:, None] * x, range(0, x.shape[1], 64), axis=1)  # in range
    return np.maximum(_log(products).sum(axis=1) + gap + x.shape[1] * WEALTH_ERROR, 0)


def height(y: np.ndarray, phase: float, side: int) -> np.ndarray:
    """A height no lower (side 1) or no higher (side -1) than that of evidence known within TAIL_ERROR.

    A height is floor(phase + 2^40 y), where the phase is the fractional part of 2^40 log level.
    """
    scaled = phase + 2.0**40 * y * (1 + side * 2 * TAIL_ERROR) + side * 2.0**-30
    return np.maximum(np.floor(scaled), 0).astype(np.int64)
