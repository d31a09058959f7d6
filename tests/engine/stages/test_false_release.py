"""Theorem 2 by simulation: one null is true on its boundary, and the action is the best of many."""

from fractions import Fraction

import numpy as np
import pytest

from benchmarks.false_release import releases
from cara_audit.engine.exact.wealth import fit_plan
from cara_audit.engine.placement.burdens import counts_of
from cara_audit.engine.search.certificate import margins
from cara_audit.engine.stages.certification import certify
from tests.engine.instances import alike

LEVEL = Fraction(1, 20)
SCALE = alike(20, 10, 0.01, 2**20, 0)
TWENTIETH = np.array([[1], [10], [2**21 // 20]])  # of V, R and S, as D, L and E
SCENES, ACTIONS, TRIALS = 96, 60, 400


def rows(rng, null, count, candidate):
    """[count, (D, L, E), scene]. The null endpoint has one mean for all; on the others, candidates gain."""
    overloads = 0.5 if null == 0 else 0.75 if candidate else 1.0
    sizes = np.full((count, 3, SCENES), 2 if candidate else 18)
    if null:
        # An incumbent's mean is (3 + 15) / 2 and a candidate's 0.75 (4 + 20) / 2.
        sizes[:, null - 1] = rng.choice([4, 20] if candidate else [3, 15], (count, SCENES))
    return sizes * TWENTIETH * (rng.random((count, 1, SCENES)) < overloads)


def release_rate(null, reuse):
    rng, released, others_passed = np.random.default_rng([2026, null]), 0, 0
    for _ in range(TRIALS):
        (incumbent,), candidates = rows(rng, null, 1, False), rows(rng, null, ACTIONS, True)
        gains = [counts_of(incumbent, SCALE) - counts_of(candidate, SCALE) for candidate in candidates]
        shortlist = sorted(range(ACTIONS), key=lambda k: -gains[k][null].sum())[:3]
        plans = {k: tuple(fit_plan(gains[k][e]) for e in (1, 2, 3)) for k in shortlist}
        best = max(shortlist, key=lambda k: sorted(margins(gains[k], plans[k], 1, LEVEL)))
        tested = (
            (incumbent, candidates[best])
            if reuse
            else (rows(rng, null, 1, False)[0], rows(rng, null, 1, True)[0])
        )
        result = certify(*tested, plans[best], SCALE, LEVEL)
        released += all(result.passes)
        others_passed += all(passes for e, passes in enumerate(result.passes) if e != null)
    assert others_passed > 0.9 * TRIALS  # so it is the true null's test that holds the rate down
    return released / TRIALS


@pytest.mark.parametrize("null", range(4), ids="JVRS")
def test_fresh_scenes_keep_false_release_within_five_percent(null):
    assert release_rate(null, reuse=False) <= 0.05


@pytest.mark.parametrize("null", range(4), ids="JVRS")
def test_reusing_the_search_scenes_does_not(null):
    assert release_rate(null, reuse=True) > 0.05


def test_the_block_test_holds_a_lucky_repair_back_on_a_history_with_a_long_memory():
    trials = 80
    with_blocks, without = releases(0.998, trials)
    # At a true rate of 5 %, 10 or more of 80 has a chance below 1 %.
    assert with_blocks < 10 <= without


@pytest.mark.parametrize("memory", [0, 0.9])
def test_a_lucky_repair_is_rarely_released_on_a_history_with_a_short_memory(memory):
    assert releases(memory, 20, steps=2016)[0] <= 3
