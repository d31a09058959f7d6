"""Cover's portfolio, Route's choice and the labels of hosts."""

from fractions import Fraction
from itertools import combinations

import numpy as np

from cara_audit.verify.search import selection
from cara_audit.verify.search.labels import fewest_moves, greedy_moves


def midrank(value, values):
    return sum(x < value for x in values) + Fraction(values.count(value) + 1, 2)


def test_cover_matches_trying_every_set():
    rng = np.random.default_rng(7)
    for _ in range(60):
        count, folds, limit = rng.integers(1, 8), rng.integers(1, 5), rng.integers(1, 5)
        scores = rng.integers(-2, 3, (count, folds, 4))
        ranks = []
        for fold in scores.transpose(1, 0, 2):
            least = [min(midrank(four[e], fold[:, e].tolist()) for e in range(4)) for four in fold.tolist()]
            ranks.append([midrank(x, least) for x in least])
        sets = [list(x) for size in range(1, limit + 1) for x in combinations(range(count), size)]
        best = min(sets, key=lambda x: (-sum(max(rank[i] for i in x) for rank in ranks), len(x), x))
        assert selection.portfolio(scores.tolist(), limit) == best


def test_route_counts_ranks_away_from_zero():
    assert selection.choice([[9, 9, 9, -1], [0, 0, 0, 0]]) == 1
    assert selection.choice([[-5, 9, 9, 9], [-1, 1, 1, 1]]) == 1
    assert selection.choice([[1, 2, 1, 2], [2, 1, 2, 1]]) == 0
    assert selection.choice([[1, 2, 1, 1], [2, 1, 2, 1]]) == 1


def test_greedy_labels_can_need_more_moves_than_the_best():
    action, placement = (0, 0, 0, 0, 0, 1, 1), (0, 0, 0, 1, 1, 0, 0)
    assert (greedy_moves(action, placement), fewest_moves(action, placement)) == (4, 3)
