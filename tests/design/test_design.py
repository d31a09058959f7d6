"""`design`, against the paper's figures and against direct calculation."""

import json
import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from cara_audit.cli.main import dispatch
from cara_audit.design import power, sizing

MODEL = {"gains": (0.1, 0.03, 0.02, 0.04), "worse": (0.1, 0.2, 0.1, 0.3), "steps": (0.3, 0.1, 0.5)}


def tail(harmful, helpful):
    return Fraction(
        sum(math.comb(harmful + helpful, k) for k in range(harmful + 1)), 2 ** (harmful + helpful)
    )


def test_the_defaults_give_the_papers_figures(capsys):
    assert dispatch(["design", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    found, counts = result["power"], result["pass_counts"]
    assert [round(value, 6) for value in found["student"].values()] == [0.992669] * 5
    assert [round(value, 6) for value in found["sign"].values()] == [0.999180] * 5
    assert (round(found["safeguard"], 6), round(found["joint_bound"], 6)) == (0.98, 0.939247)
    assert (round(counts["direct"], 5), round(counts["union"], 5)) == (0.82870, 0.81480)
    assert "do not reproduce" in result["sizing"]["note"]


def test_the_users_own_counts_are_bounded(capsys):
    assert dispatch(["design", "--trials", "10", "--passes", "50,50,50,50,50", "--pass-trials", "50"]) == 0
    out = capsys.readouterr().out
    assert "From your pass counts" in out
    assert f"{0.01 ** (1 / 50):.5f}" in out and f"{1 - 4 * (1 - 0.0025 ** (1 / 50)):.5f}" in out


def test_a_clopper_pearson_bound_leaves_its_risk_in_the_tail():
    assert stats.binom.sf(16, 20, sizing.clopper_pearson(17, 20, 0.03)) == pytest.approx(0.03)
    assert sizing.lower_bounds(sizing.Passes(20, (0, 5, 5, 5), 0), 0.01).direct == 0


def test_the_simulated_tests_are_the_exact_ones():
    better, worse = np.mgrid[:40, :40].reshape(2, -1)
    pairs, stake = (
        list(zip(better.tolist(), worse.tolist(), strict=True)),
        Fraction(200, 256) * Fraction(3, 10),
    )
    assert sizing.mcnemar_passes(better, worse, 0.05).tolist() == [tail(w, b) * 20 <= 1 for b, w in pairs]
    exact = [(1 + stake) ** b * (1 - stake) ** w >= 20 for b, w in pairs]
    assert sizing.wealth_passes(better, worse, 200, 0.3, 0.05).tolist() == exact


@pytest.mark.parametrize("dependence", [0, 0.7, 1])
def test_the_simulation_agrees_with_one_that_draws_every_scene(dependence):
    model, trials, scenes = sizing.Scenes(**MODEL, dependence=dependence), 6000, 200
    rng = np.random.default_rng(5)
    draws = rng.random((trials, scenes, 4))
    draws = np.where(rng.random((trials, scenes, 1)) < dependence, draws[:, :, :1], draws)
    signs = (draws < model.better).astype(int) - (draws > 1 - np.array(model.worse))
    wealths = np.prod(1 + np.array(model.plans) / 256 * model.steps * signs[:, :, 1:], axis=1)
    tails = stats.binom.cdf((signs[:, :, 0] < 0).sum(axis=1), (signs[:, :, 0] != 0).sum(axis=1), 0.5)
    passed = np.column_stack([tails <= 0.05, wealths >= 20])
    found = sizing.simulate(model, scenes, 0.05, 25_000, seed=1)
    rates = np.array([*found.components, found.joint]) / found.trials
    assert rates == pytest.approx([*passed.mean(axis=0), passed.all(axis=1).mean()], abs=0.025)
    assert found == sizing.simulate(model, scenes, 0.05, 25_000, seed=1)
    assert found != sizing.simulate(model, scenes, 0.05, 25_000, seed=2)


def test_without_a_gain_no_test_passes_more_often_than_its_level():
    model = sizing.Scenes(**MODEL | {"gains": (0, 0, 0, 0)}, dependence=1, bets=(128, 255, 64))
    assert 500 < max(sizing.simulate(model, 300, 0.05, 20_000, seed=0).components) <= 1000


def test_the_default_bets_are_kellys():
    model = sizing.Scenes(**MODEL, dependence=0)
    assert model.plans == (171, 255, 60)  # 256 (better - worse) / ((better + worse) step), at most 255


@pytest.mark.parametrize("level", [0.05, 0.125])
def test_power_against_direct_calculation(level):
    assumed = power.Differences((-0.01,) * 5, (0.015,) * 5, (0.6,) * 5, (0.1,) * 5, level, 0.005)
    by_size, n = power.powers(assumed), 9
    sign = sum(
        stats.multinomial.pmf([a, b, n - a - b], n, [0.6, 0.1, 0.3])
        for a in range(n + 1)
        for b in range(n + 1 - a)
        if tail(b, a) <= level
    )
    assert by_size[n].sign["V"] == pytest.approx(sign)
    draws = np.random.default_rng(3).normal(-0.01, 0.015, (100_000, n))
    upper = draws.mean(axis=1) + stats.t.isf(level, n - 1) * draws.std(axis=1, ddof=1) / 3
    assert by_size[n].student["J"] == pytest.approx((upper < 0).mean(), abs=0.005)
    assert by_size[n].safeguard == pytest.approx((draws.mean(axis=1) <= -0.005).mean(), abs=0.005)
    fewest = power.fewest_environments(by_size, 0.8)
    assert by_size[fewest - 1].joint_bound < 0.8 <= by_size[fewest].joint_bound


def test_a_harmful_policy_has_no_size_that_is_enough():
    assumed = power.Differences(
        (0.5, 0.01, 0, -0.5, -1), (0.01,) * 5, (0, 0, 1, 1, 1), (1, 0, 0, 0, 0), 0.05, 0
    )
    by_size = power.powers(assumed)
    assert list(by_size[100].student.values()) == pytest.approx([0, 0, 0.05, 1, 1], abs=1e-9)
    assert list(by_size[100].sign.values()) == [0, 0, 1, 1, 1]
    assert power.fewest_environments(by_size, 0.5) is None


@pytest.mark.parametrize(
    "options",
    [
        "--scenes 0", "--scenes 2000000", "--scenes 1,2,3,4,5,6,7,8,9", "--scenes 1.5", "--trials 1000001",
        "--gains 0.1,0.2", "--gains nan", "--gains 0.9", "--worse -0.1", "--steps 0", "--bets 256",
        "--dependence 2", "--level 0.5", "--level 0.125", "--seed -1", "--risk 0", "--target 1",
        "--environments 1", "--environments 9000", "--deviations 0", "--deviations 1e-9", "--means inf",
        "--negative 0.99", "--gate-level 0", "--safeguard -1", "--passes 1,1,1,1,1",
        "--passes 5,5,5,5,6 --pass-trials 9", "--passes 9,9,9,9,8 --pass-trials 9",
        "--passes 5 --pass-trials 9",
    ],
)  # fmt: skip
def test_a_bad_assumption_is_named(capsys, options):
    assert dispatch(["design", *options.split()]) == 2
    out, err = capsys.readouterr()
    assert out == "" and err.count("\n") == 1 and options.split()[0] in err
