"""Evaluation: exact totals of an action's burdens over a bank, and the means made from them."""

import operator
from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.burdens import ENDPOINTS, M, Scale, counts_of, raw_counts

REPORTED = (*ENDPOINTS, "raw")
Means = tuple[Fraction, ...]


def totals(rows: Array, scale: Scale) -> dict[str, int]:
    counts = counts_of(rows, scale)
    s, w = counts[3].tolist(), raw_counts(rows, scale)
    return {
        "J": int(counts[0].sum()),
        "D": int(rows[0].sum()),
        "L": int(rows[1].sum()),
        "E": sum(rows[2].tolist()),
        "S": sum(s),
        "U": sum(w),
        "SS": sum(map(operator.mul, s, s)),
        "UU": sum(map(operator.mul, w, w)),
        "SU": sum(map(operator.mul, s, w)),
        "saturated": int(np.count_nonzero(counts[3] == M)),
    }


def means(total: Mapping[str, int], scenes: int, scale: Scale) -> Means:
    pairs = scale.hosts * scale.horizon
    units = {"J": 1, "D": scale.hosts, "L": pairs, "S": M, "E": pairs * scale.capacity}
    return tuple(Fraction(total[key], scenes * unit) for key, unit in units.items())
