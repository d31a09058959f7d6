"""Float filters and kernels against plain exact arithmetic."""

import doctest
import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest

from cara_audit.engine.exact import ranks, student, tails
from cara_audit.engine.exact.wealth import UNIT, exact_wealth_cell, fit_plan, product, wealth_cell
from cara_audit.engine.placement.burdens import M, c53, counts_of, raw_counts, replay
from cara_audit.engine.stages.cover import portfolio
from cara_audit.engine.stages.guard import alarm, alarm_exactly, screen
from cara_audit.engine.stages.route import choose
from tests.engine.instances import alike

LEVEL = Fraction(1, 20)


def differences(rng):
    """Gains of every size, from a few counts to nearly all of them, with many exact zeros."""
    size = 2.0 ** -rng.choice([0, 1, 4, 20, 50])
    values = np.clip(rng.normal(rng.uniform(0, 0.2), 0.5, rng.integers(1, 30)) * size, -1, 1)
    return (values * M).astype(np.int64) * (rng.random(len(values)) < 0.7)


def test_doctests():
    assert [doctest.testmod(module)[:2] for module in (ranks, student, tails)] == [(0, 1)] * 3


def test_c53_and_raw_counts_round_half_up():
    rng = np.random.default_rng(1)
    for z in (rng.random(2000) * 2.0 ** -rng.integers(0, 56, 2000)).tolist():
        assert c53(z) == math.floor(Fraction(z) * M + Fraction(1, 2))
    rows = np.zeros((3, 500), np.int64)
    rows[2] = rng.integers(0, 2**62, 500) >> rng.integers(0, 62, 500)
    expected = [math.floor(Fraction(float(e) / 2**44 / 21) * M + Fraction(1, 2)) for e in rows[2].tolist()]
    assert raw_counts(rows, alike(7, 3, 0.01, 2**44, 17)) == expected


def test_plans_maximise_the_exact_product():
    rng, seen = np.random.default_rng(2), set()
    for _ in range(150):
        d = differences(rng)
        wealths = [math.prod(UNIT + j * (x - 1) for x in d.tolist()) for j in range(256)]
        seen.add(plan := fit_plan(d))
        assert plan == wealths.index(max(wealths))
    assert {0, 255} < seen


def test_wealth_cells_agree_with_exact_products():
    rng = np.random.default_rng(3)
    for _ in range(400):
        d, plan, ratio = (
            np.repeat(differences(rng), rng.choice([1, 40])),
            int(rng.integers(256)),
            int(rng.integers(1, 129)),
        )
        assert product(UNIT + plan * (d - 1)) == math.prod((UNIT + plan * (d - 1)).tolist())
        assert wealth_cell(d, plan, ratio, LEVEL) == exact_wealth_cell(d, plan, ratio, LEVEL)


def test_the_guard_filter_agrees_with_integers():
    rng, alarms = np.random.default_rng(4), set()
    for _ in range(40):
        steps = np.repeat(differences(rng), 12) - 1
        alarms.add(found := alarm(steps, Fraction(100)))
        assert found == alarm_exactly(steps, Fraction(100))
    assert alarms == {True, False}


def test_tail_cells_agree_with_mpmath():
    rng = np.random.default_rng(5)
    with mpmath.workprec(300):
        for _ in range(60):
            unit = int(rng.choice([1, 27, 648, 2**40]))
            a, b = int(rng.integers(0, 40 * unit)), int(rng.integers(1, 40 * unit))
            tail = mpmath.betainc(mpmath.mpf(b) / unit, mpmath.mpf(a) / unit + 1, 0, 0.5, regularized=True)
            assert tails.tail_cell(a, b, unit, LEVEL) == int(mpmath.floor(-mpmath.log(20 * tail) * 2**40))


@pytest.mark.parametrize("dtype", [np.int32, np.int64])
def test_replay_counts_as_numpy_does(dtype):
    rng = np.random.default_rng(6)
    loads = rng.integers(0, 400_000, (23, 3, 37)).astype(dtype)
    action = (0,) * 9 + (1,) * 5 + (2,) * 4 + (3, 3, 3, 4, 4)
    over = np.array([loads[np.array(action) == host].sum(axis=0) for host in range(5)]) - 2**20
    expected = [
        (over > 9000).any(axis=1).sum(axis=0),
        (over > 9000).sum(axis=(0, 1)),
        over.clip(0).sum(axis=(0, 1)),
    ]
    assert np.array_equal(replay(loads, action, alike(6, 3, 0.01, 2**20, 9000)), expected)


def test_a_host_filled_exactly_is_no_overload():
    loads = np.floor(np.array([0.1, 0.2, 0.7]) * 2**44).astype(np.int64).reshape(3, 1, 1)
    scale = alike(1, 1, 0.01, 2**44, 0)
    assert not counts_of(replay(loads, (0, 0, 0), scale), scale).any()


def test_the_screen_stops_equal_and_harmful_actions():
    scale, calm = alike(2, 1, 0.01, 2**20, 0), np.zeros((3, 64), np.int64)
    busy = np.repeat([[1], [1], [2**18]], 64, axis=1)
    assert screen(busy, calm, scale, Fraction(100)).outcome == "forwarded"
    assert screen(busy, busy, scale, Fraction(100)).outcome == "raw_direction"
    assert screen(calm, busy, scale, Fraction(100)).vetoes == ("J", "V", "R", "S", "rho")
    wider = np.repeat([[2], [2], [2**17]], 64, axis=1)
    assert screen(busy, wider, scale, Fraction(100)).outcome == "vetoed"


def test_cover_takes_the_fewest_actions_that_win_every_fold():
    good, poor = (9, 9, 9, 9), (1, 1, 1, 1)
    assert portfolio([[poor, poor], [good, poor], [poor, good]], 3) == [1, 2]
    assert portfolio([[poor, poor], [good, good], [good, good]], 3) == [1]


def test_route_prefers_passing_everywhere_to_winning_big():
    assert choose([(900, 900, 900, -1), (0, 1, 1, 1)]) == 1
    assert choose([(5, 5, 5, 5), (5, 5, 5, 5)]) == 0
