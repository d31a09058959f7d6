"""Each floating-point bound against the exact value that it bounds."""

from fractions import Fraction

import numpy as np
import pytest

from cara_audit.verify.decision import lattice
from cara_audit.verify.decision.banks import replay
from cara_audit.verify.decision.endpoints import Scale
from cara_audit.verify.search import burdens
from cara_audit.verify.search.bank import SearchBank
from cara_audit.verify.search.fast import bounds
from cara_audit.verify.search.margins import MarginKey
from tests.verify.search import naive
from tests.verify.search.naive import M, random_gains

LEVEL = Fraction(1, 20)
SCALE = Scale(2**44, 17, 7, 3, 0.01, LEVEL)


@pytest.mark.parametrize("unit", [1, 26, 624, 2**40])
def test_a_tail_lies_between_its_two_heights(unit):
    key = MarginKey(SearchBank(np.zeros((1, 3, 1), np.int64), SCALE, replay, [(0,)]), (0,), None)
    masses = (unit * 2 ** np.random.default_rng(unit).uniform(-12, 10, (2, 100))).astype(np.int64)
    exact = np.array([lattice.beta_cell(a, b, unit, LEVEL) for a, b in masses.T.tolist()]) - key.c0
    low, high = (bounds.height(bounds.tail_evidence(*masses / unit), key.phase, side) for side in (-1, 1))
    assert ((low <= exact) & (exact <= high) & (high <= low + 1 + (high >> 19))).all()


@pytest.mark.parametrize(("a", "b"), [(0, 2**20), (2**20, 1), (30000, 31000), (31000, 30000), (5000, 60000)])
def test_the_tail_holds_for_large_counts(a, b):
    exact = (lattice.tail_cell(a, b, LEVEL) - lattice.tail_cell(0, 0, LEVEL)) / 2**40
    evidence = bounds.tail_evidence(np.array([a, 0.0]), np.array([b, 1.0]))  # beside a pair that ends early
    assert evidence.tolist() == pytest.approx([exact, np.log(2)], rel=2**-22, abs=2**-39)


@pytest.mark.parametrize("scenes", [1, 5, 70])
def test_both_wealth_bounds_lie_above_the_best_plan(scenes):
    rng = np.random.default_rng(scenes)
    gains = np.array([np.full(scenes, -1), *(random_gains(rng, scenes) for _ in range(60))])
    x = (gains + 1) / M
    tangents = bounds.tangent_wealth(x)
    lines = bounds.linear_wealth(np.maximum(-x, 0).sum(axis=1), np.maximum(x, 0).sum(axis=1), scenes)
    for row, tangent, line in zip(gains, tangents, lines, strict=True):
        best = naive.log(naive.wealth(row.tolist(), lattice.fit_plan(row)[0]))
        assert best <= tangent <= best + 0.02
        assert best <= line


def test_the_compiled_severity_is_the_defined_one():
    excess = [int(2**x) for x in np.random.default_rng(6).uniform(0, 61.9, 400)]
    seed = np.zeros((2, 3, 400), np.int64)
    seed[1, 2] = excess
    out = np.empty((1, 4, 400), np.int64), np.empty((1, 1, 4, 2), np.int64)
    burdens.of_leaves(
        seed, seed, np.zeros((4, 1), np.int64), (2.0**44, 21.0, 0.01), np.zeros_like(out[0]), out
    )
    assert out[0][0, 3].tolist() == [naive.c53(min(float(e) / 2**44 / 21 / 0.01, 1.0)) for e in excess]
