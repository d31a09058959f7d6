"""The Student and sign gates of docs/mathematics.md, and its resampling, on a difference per environment."""

import hashlib
from collections.abc import Sequence
from fractions import Fraction
from math import ceil, floor
from typing import Any

import numpy as np

from cara_audit.verify.decision.lattice import tail_count
from cara_audit.verify.decision.reals import mean, real, square_root, student_quantile
from cara_audit.verify.synthetic.law import stream_of

WORDS_AT_ONCE = 2**18


def upper_bound(differences: Sequence[Fraction], level: Fraction) -> Fraction | None:
    n = len(differences)
    if n == 1:
        return None
    delta = mean(differences)
    variance = sum((difference - delta) ** 2 for difference in differences) / Fraction(n - 1)
    upper = delta + student_quantile(level, n - 1) * square_root(variance / n)
    # With even degrees of freedom the bound can be exactly 0. What is 0 to 240 bits is not below it.
    return upper if abs(upper) * 2**240 > abs(delta) else Fraction(0)


def contrast(cara: Sequence[Fraction], other: Sequence[Fraction], level: Fraction) -> dict[str, Any]:
    """A contrast's figures, from each policy's mean in each environment."""
    differences = [ours - theirs for ours, theirs in zip(cara, other, strict=True)]
    negative = sum(d < 0 for d in differences)
    positive = sum(d > 0 for d in differences)
    upper = upper_bound(differences, level)
    tail = Fraction(tail_count(positive, negative), 2 ** (negative + positive))
    return {
        "cara": real(mean(cara)),
        "other": real(mean(other)),
        "delta": real(mean(differences)),
        "upper": None if upper is None else real(upper),
        "negative": negative,
        "positive": positive,
        "tied": len(differences) - negative - positive,
        "sign_p": real(tail),
        "student": upper is not None and upper < 0,
        "sign": tail <= level,
    }


def resample(differences: Sequence[Fraction], resamples: int, level: Fraction) -> dict[str, str]:
    """The bootstrap and sign-flip sensitivities."""
    n = len(differences)
    scaled = [floor(difference * 2**40) for difference in differences]
    x = np.array(scaled, dtype=np.int64 if n * max(map(abs, scaled)) < 2**63 else object)
    stream = stream_of(hashlib.sha256(b"cara-audit/1 resampling").digest())
    sums: list[int] = []
    as_low = 0
    while len(sums) < resamples:
        count = min(WORDS_AT_ONCE // n, resamples - len(sums))
        words = np.frombuffer(stream.update(bytes(4 * n * count)), "<u4").astype(np.int64).reshape(count, n)
        # A bootstrap sum weighs each environment by how often it was drawn.
        drawn = words * n // 2**32 + n * np.arange(count)[:, None]
        sums += (np.bincount(drawn.ravel(), minlength=count * n).reshape(count, n) @ x).tolist()
        # Flipping signs leaves the sum no higher exactly when the flipped values add up to 0 or more.
        as_low += int(np.count_nonzero(words % 2 @ x >= 0))
    upper = sorted(sums)[ceil((1 - level) * resamples) - 1]
    return {
        "bootstrap_upper": real(Fraction(upper, n * 2**40)),
        "sign_flip_p": real(Fraction(1 + as_low, resamples + 1)),
    }


def advancement(primary: Sequence[dict[str, Any]], delta_j: Fraction, fall: Fraction) -> dict[str, bool]:
    gates = all(row["student"] and row["sign"] for row in primary)
    safeguard = delta_j <= -fall
    return {"gates": gates, "safeguard": safeguard, "advances": gates and safeguard}
