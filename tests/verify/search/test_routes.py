"""The verifier and the engine reach these by different routes, and must agree, ties included."""

import numpy as np

from cara_audit.engine.placement import actions
from cara_audit.engine.stages import cover, route
from cara_audit.verify.search import selection
from cara_audit.verify.search.labels import greedy_labels


def test_portfolios_and_choices_agree():
    random = np.random.default_rng(1)
    for _ in range(500):
        members, folds, limit = random.integers(1, (13, 6, 6)).tolist()
        scores = random.integers(-3, 4, (members, folds, 4))
        assert selection.portfolio(scores.tolist(), limit) == cover.portfolio(scores.tolist(), limit)
        assert selection.choice(scores[:, 0].tolist()) == route.choose(scores[:, 0].tolist())


def test_greedy_labels_agree():
    random = np.random.default_rng(2)
    for _ in range(2000):
        labels = random.integers(0, random.integers(1, 12), (2, random.integers(1, 40)))
        action, placement = sorted(map(actions.canonical, labels.tolist()), key=max)
        assert greedy_labels(action, placement) == actions.greedy_labels(action, placement)
