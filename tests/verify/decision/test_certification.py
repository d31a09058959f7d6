"""The block test, the claims and the release rule, on rows made by hand."""

from decimal import Decimal
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from cara_audit.verify.decision.certification import ReleaseRule, block_passes, blocks_on
from cara_audit.verify.decision.endpoints import Scale
from cara_audit.verify.record.entries import Blocks

LEVEL = Fraction(1, 20)
SCALE = Scale(2**44, 0, 10, 4, 0.01, LEVEL)
PLANS = (128, 128, 128)


def rule(claims="projected", blocked=True, scenes=400):
    settings = SimpleNamespace(claims=claims, claim_margin=Decimal(20), certification_scenes=scenes)
    return ReleaseRule(settings, SCALE, blocked, summed=True)


def rows(hosts, excess=2**38):
    """Scenes in which this many hosts overload, each for two steps."""
    hosts = np.array(hosts, np.int64)
    return np.stack([hosts, 2 * hosts, excess * hosts], axis=1)


def test_edges_and_bar():
    assert blocks_on(21, LEVEL) == Blocks((0, 2, 5, 7, 10, 13, 15, 18, 21), 144)


@pytest.mark.parametrize("level", [LEVEL, Fraction(1, 400)])
def test_the_block_test_never_passes_what_students_test_fails(level):
    gains, bar = np.random.default_rng(1).integers(-40, 100, (2000, 8)), blocks_on(8, level).bar
    passes = np.array([block_passes(row, bar) for row in gains.tolist()])
    p = stats.ttest_1samp(gains, 0, axis=1, alternative="greater").pvalue
    assert p[passes].max() <= level < p[~passes].min() * 1.05
    assert not block_passes([0] * 8, bar) and not block_passes([-5] * 8, bar)


def test_a_gain_in_one_stretch_passes_the_exact_test_but_not_the_blocks():
    before, after = rows([5] * 400), rows([1] * 50 + [5] * 350)
    test = rule().test(before, after, PLANS)
    assert test.passes[1] and test.block_gains[1] == (200, 0, 0, 0, 0, 0, 0, 0)
    assert not rule().releases(test, ["V"])
    assert rule(blocked=False).releases(rule(blocked=False).test(before, after, PLANS), ["V"])


def test_an_unclaimed_burden_need_not_pass_but_may_not_worsen():
    before = rows([5] * 400)
    better, heavier = (
        rule().test(before, rows([2] * 400), PLANS),
        rule().test(before, rows([2] * 400, 2**40), PLANS),
    )
    assert better.gains[0] == 0 and rule().releases(better, ["V", "R"])
    assert not rule().releases(better, ["J", "V"]) and not rule().releases(better, [])
    assert heavier.passes[1] and heavier.gains[4] < 0 and not rule().releases(heavier, ["V", "R"])


def test_sums_beyond_64_bits_are_exact():
    test = rule().test(rows([1] * 4096, 2**61), rows([0] * 4096), PLANS)
    assert test.gains == (4096, 4096, 8192, 2**65, 2**73)


@pytest.mark.parametrize(
    ("after", "scenes", "claims"),
    [
        ([2] * 64, 400, ("V", "R", "S")),
        ([0] * 64, 400, ("J", "V", "R", "S")),
        ([0, 2] * 32, 400, ("J", "V", "R", "S")),
        ([0, 2] * 31 + [2, 2], 400, ("V", "R", "S")),  # J falls steadily, but by less than half
        ([2] * 64, 24, ("V",)),  # V alone is likely, and nothing is comfortable
        ([2] * 64, 8, ()),
        ([0] * 8 + [5] * 56, 4000, ("V",)),  # one stretch is never comfortable, however many scenes follow
    ],
)
def test_claims(after, scenes, claims):
    assert rule(scenes=scenes).claims(rows([5] * 64), rows(after), PLANS)[0] == claims
    assert rule("all", scenes=scenes).claims(rows([5] * 64), rows(after), PLANS) == (
        ("J", "V", "R", "S"),
        None,
    )
