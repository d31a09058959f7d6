"""Floating-point bounds on lattice cells. They use only + - * / and exact scalings by powers of two.

A margin is log level + y, with y >= 0. Its *height* is its cell less the cell of log level, which is
floor(phase + 2^40 y), where the phase is the fractional part of 2^40 log level.
"""

import math

import numpy as np

from cara_audit.compiling import lean
from cara_audit.verify.decision.endpoints import S

LOG_2 = 0.6931471805599453
TAIL_ERROR = 2.0**-22  # relative, of `tail_evidence`
WEALTH_ERROR = 2.0**-30  # absolute, for each scene, of the sums behind the wealth bounds
TOP_PLAN = 255 / 256


@lean
def _log_ratio(z: float) -> float:
    """log((1 + z) / (1 - z)) for |z| <= 1/3, within 2^-48 relatively."""
    total = 0.0
    for k in range(33, 0, -2):
        total = total * (z * z) + 1.0 / k
    return 2 * z * total


@lean
def _log(x: float) -> float:
    """log x, within 2^-47 (1 + |log x|)."""
    mantissa, exponent = math.frexp(x)
    return _log_ratio((mantissa - 1) / (mantissa + 1)) + exponent * LOG_2


@lean
def _series(a: float, b: float) -> tuple[float, int]:
    """2F1(a + b, 1; a + 1; 1/2) / a, as a float and a power of 2^200, within 2^-26 relatively.

    The terms are positive. There are fewer than 2^22, each with at most 8 more roundings than the last.
    Their ratio moves steadily to 1/2, so a geometric series bounds what is left out by 2^-28 of the sum.
    """
    term = total = 1 / a
    scale, k = 0, 0.0
    while True:
        ratio = (a + b + k) / (2 * (a + 1 + k))
        if term <= 2.0**-28 * (1 - max(ratio, 0.5)) * total:
            return total, scale
        term *= ratio
        total += term
        k += 1
        if total > 2.0**200:
            term, total, scale = term * 2.0**-200, total * 2.0**-200, scale + 1


@lean
def tail_evidence(harmful: float, helpful: float) -> float:
    """-log I_1/2(B, A + 1), by the identity in `lattice.beta_cell`, within TAIL_ERROR or 2^-100."""
    if helpful == 0:
        return 0.0
    own, own_scale = _series(helpful, harmful + 1)
    other, other_scale = _series(harmful + 1, helpful)
    odds, scale = other / own, other_scale - own_scale
    if scale > 1:
        return _log(odds) + 200 * scale * LOG_2
    if scale < -1:
        return 0.0
    if scale != 0:
        odds *= 2.0**200 if scale > 0 else 2.0**-200
    return _log_ratio(odds / (2 + odds)) if odds < 1 else _log(1 + odds)


@lean
def height(y: float, phase: float, side: float) -> int:
    """A height that is no lower (side 1) or no higher (side -1) than that of y, known within TAIL_ERROR."""
    return max(int(np.floor(phase + 2.0**40 * y * (1 + side * 2 * TAIL_ERROR) + side * 2.0**-30)), 0)


@lean
def masses(endpoint: int, anchor: np.ndarray, candidate: np.ndarray) -> tuple[int, int]:
    """As `endpoints.masses`."""
    shift = 13 if endpoint == S else 0
    harmful = net = 0
    for s in range(anchor.shape[1]):
        rise = (candidate[endpoint, s] - anchor[endpoint, s]) >> shift
        harmful += max(rise, 0)
        net += rise
    return harmful, harmful - net


@lean
def linear_wealth(harmful: float, helpful: float, scenes: int) -> float:
    """No plan has a greater log wealth, as log(1 + x) <= x."""
    return 0.0 if helpful == 0 else TOP_PLAN * max(helpful - harmful + scenes * WEALTH_ERROR, 0.0)


@lean
def tangent_wealth(anchor: np.ndarray, candidate: np.ndarray, unit: float) -> float:
    """No plan has a greater log wealth, which is concave and so lies below its tangent at any stake.

    Newton's steps only pick the stake. Each x is within 2^-50 of X and each factor is at least 1/256, so a
    scene adds less than WEALTH_ERROR to the errors of the value and the slope together.
    """
    stake = gap = 0.0
    for step in range(12):
        slope = curvature = 0.0
        for s in range(len(anchor)):
            if anchor[s] != candidate[s]:
                x = (anchor[s] - candidate[s]) / unit
                share = x / (1 + stake * x)
                slope, curvature = slope + share, curvature + share * share
        gap = max(slope * (TOP_PLAN - stake), -slope * stake)
        if gap < 2.0**-20 or step == 11:
            break
        stake = min(max(stake + slope / curvature, 0.0), TOP_PLAN)
    value, product = 0.0, 1.0
    for s in range(len(anchor)):
        product *= 1 + stake * ((anchor[s] - candidate[s]) / unit)
        if s % 64 == 63:
            value, product = value + _log(product), 1.0
    return max(value + _log(product) + gap + len(anchor) * WEALTH_ERROR, 0.0)


@lean
def tail_heights(pairs: np.ndarray, factor: float, phase: float, low: np.ndarray, high: np.ndarray) -> None:
    """Heights either side of those of masses [harmful, helpful] times a factor."""
    for i in range(len(pairs)):
        y = tail_evidence(pairs[i, 0] * factor, pairs[i, 1] * factor)
        low[i], high[i] = height(y, phase, -1.0), height(y, phase, 1.0)
