"""The verifier and the engine reach these by different routes, and must agree, ties included."""

import numpy as np

from cara_audit.engine.stages import cover, route
from cara_audit.verify.search import selection


def test_portfolios_and_choices_agree():
    random = np.random.default_rng(1)
    for _ in range(500):
        members, folds, limit = random.integers(1, (13, 6, 6)).tolist()
        scores = random.integers(-3, 4, (members, folds, 4))
        assert selection.portfolio(scores.tolist(), limit) == cover.portfolio(scores.tolist(), limit)
        assert selection.choice(scores[:, 0].tolist()) == route.choose(scores[:, 0].tolist())
