"""Cluster-level inference: Student's upper endpoint, the exact sign test, and resampling sensitivities."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from cara_audit.engine.exact.student import square_root, student_quantile
from cara_audit.engine.exact.tails import mcnemar_tail
from cara_audit.engine.scenes.stream import Stream


@dataclass(frozen=True)
class Gate:
    """Whether cluster differences are negative in the mean, and more often than not."""

    delta: Fraction
    upper: Fraction | None
    negative: int
    positive: int
    tied: int
    sign_p: Fraction
    student: bool
    sign: bool


def gate(differences: Sequence[Fraction], level: Fraction) -> Gate:
    n = len(differences)
    delta, upper = Fraction(sum(differences), n), None
    if n > 1:
        variance = (sum(d * d for d in differences) - n * delta * delta) / (n - 1)
        upper = delta + student_quantile(level, n - 1) * square_root(variance / n)
    negative, positive = sum(d < 0 for d in differences), sum(d > 0 for d in differences)
    sign_p = mcnemar_tail(positive, negative)
    student = upper is not None and upper < 0
    return Gate(delta, upper, negative, positive, n - negative - positive, sign_p, student, sign_p <= level)


def resample(differences: Sequence[Fraction], level: Fraction, resamples: int) -> tuple[Fraction, Fraction]:
    """The percentile bootstrap's upper endpoint, and the sign-flip p-value."""
    values = [math.floor(d * 2**40) for d in differences]
    n = len(values)
    x = np.array(values, np.int64 if n * max(map(abs, values)) < 2**63 else object)
    stream = Stream(hashlib.sha256(b"cara-audit/1 resampling").digest())
    sums, as_low, batch = [], 0, max(1, 2**18 // n)
    for first in range(0, resamples, batch):
        words = stream.words(min(batch, resamples - first) * n, "<u4").reshape(-1, n).astype(np.int64)
        sums += x[(words * n) >> 32].sum(axis=1).tolist()
        as_low += int(np.count_nonzero((x * (1 - 2 * (words & 1))).sum(axis=1) <= sum(values)))
    upper = sorted(sums)[math.ceil((1 - level) * resamples) - 1]
    return Fraction(upper, n * 2**40), Fraction(1 + as_low, resamples + 1)
