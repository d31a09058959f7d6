"""Cover's portfolio and Route's choice, from their scores."""

from functools import lru_cache
from itertools import combinations

import numpy as np


def midranks(values: list[int]) -> list[int]:
    """Twice each value's midrank."""
    ordered = sorted(values)
    return [2 * ordered.index(value) + ordered.count(value) + 1 for value in values]


@lru_cache(maxsize=16)
def _subsets(actions: int, size: int) -> np.ndarray:
    return np.array(list(combinations(range(actions), size)), np.intp)


def portfolio(scores: list[list[list[int]]], limit: int) -> list[int]:
    """The best set of positions, from cells by action, fold and endpoint."""
    ranks = []
    for fold in zip(*scores, strict=True):
        by_endpoint = [midranks(list(cells)) for cells in zip(*fold, strict=True)]
        ranks.append(midranks([min(four) for four in zip(*by_endpoint, strict=True)]))
    best, best_value = [], -1
    for size in range(1, min(limit, len(scores)) + 1):
        subsets = _subsets(len(scores), size)
        values = np.array(ranks, np.int16)[:, subsets.T].max(axis=1).sum(axis=0)
        if values.max() > best_value:  # strictly, and argmax takes the first: the two rules for ties
            best, best_value = subsets[values.argmax()].tolist(), values.max()
    return best


def choice(scores: list[list[int]]) -> int:
    """The index of the best member, from cells by member and endpoint."""
    ordinals = []
    for cells in zip(*scores, strict=True):
        above = iter(midranks([cell for cell in cells if cell >= 0]))
        below = iter(midranks([-cell for cell in cells if cell < 0]))
        ordinals.append([next(above) if cell >= 0 else -next(below) for cell in cells])
    keys = [sorted(four) for four in zip(*ordinals, strict=True)]
    return keys.index(max(keys))
