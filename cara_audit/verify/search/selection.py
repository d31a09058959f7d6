"""Cover's portfolio and Route's choice, from their scores."""

from collections import Counter

import numpy as np


def _midranks(values: np.ndarray) -> np.ndarray:
    """Twice the midranks along the first axis: each value scores 2 for a win and 1 for a draw, plus 1."""
    return (values[:, None] > values).sum(axis=1) + (values[:, None] >= values).sum(axis=1) + 1


def portfolio(scores: list[list[list[int]]], limit: int) -> list[int]:
    """The best set of positions, from cells by action, fold and endpoint.

    With ranks written in unary, one field of bits a fold, a set's value is the size of its members' union.
    """
    ranks = _midranks(_midranks(np.array(scores, object)).min(axis=2)).tolist()
    field = 2 * len(scores)
    covers = [sum((2**rank - 1) << field * fold for fold, rank in enumerate(own)) for own in ranks]
    # Sets arise by size and then in lexicographic order, so the first with each union wins its ties.
    first: dict[int, list[int]] = {0: []}
    for size in range(limit):
        for union, members in [pair for pair in first.items() if len(pair[1]) == size]:
            for position in range(members[-1] + 1 if members else 0, len(covers)):
                first.setdefault(union | covers[position], [*members, position])
    return first[max(first, key=int.bit_count)]


def _ordinal(cell: int, column: tuple[int, ...]) -> int:
    """Twice the midrank by distance from the threshold, on the cell's side of it and with that sign."""
    nearer = sum(0 <= other < cell or cell < other < 0 for other in column)
    return (2 * nearer + column.count(cell) + 1) * (1 if cell >= 0 else -1)


def choice(scores: list[list[int]]) -> int:
    """The index of the best member, from cells by member and endpoint."""
    columns = list(zip(*scores, strict=True))
    ordinals = [Counter(map(_ordinal, cells, columns)) for cells in scores]
    best = 0
    for index, own in enumerate(ordinals):
        # Leximin: once shared ordinals cancel, whoever holds the least of the rest loses.
        if own != ordinals[best] and min(own - ordinals[best]) > min(ordinals[best] - own):
            best = index
    return best
