"""The bootstrap and sign-flip sensitivities of docs/mathematics.md."""

import hashlib
from collections.abc import Sequence
from fractions import Fraction
from math import ceil, floor

import numpy as np

from cara_audit.verify.decision.reals import real
from cara_audit.verify.synthetic.law import stream_of

WORDS_AT_ONCE = 2**18


def resample(differences: Sequence[Fraction], resamples: int, level: Fraction) -> dict[str, str]:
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
