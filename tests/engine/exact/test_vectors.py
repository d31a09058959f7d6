"""The engine against every value in vectors/exact.json."""

from fractions import Fraction

import numpy as np
import pytest

from cara_audit.engine.exact.tails import mcnemar_tail, tail_cell
from cara_audit.engine.exact.wealth import exact_plan, exact_wealth_cell, fit_plan, wealth_cell
from cara_audit.engine.placement.burdens import c53
from cara_audit.engine.placement.feasibility import Demand, Problem
from cara_audit.engine.stages.guard import alarm, alarm_exactly
from cara_audit.protocol.settings import Settings
from tests.engine.instances import VECTORS, Instance, alike

LEVEL = Fraction(1, 20)


def counts(texts):
    return np.array([c53(float.fromhex(text)) for text in texts])


@pytest.mark.parametrize("case", VECTORS["c53"])
def test_c53(case):
    assert c53(float.fromhex(case["z"])) == int(case["count"])


@pytest.mark.parametrize("case", VECTORS["mcnemar"])
def test_mcnemar(case):
    tail = mcnemar_tail(case["candidate_only"], case["incumbent_only"])
    assert (tail, tail <= LEVEL) == (Fraction(case["p"]), case["passes"])


@pytest.mark.parametrize("case", VECTORS["projected_j"])
def test_projected_j(case):
    assert tail_cell(case["r"] * case["A"], case["r"] * case["B"], 1, LEVEL) == case["cell"]


@pytest.mark.parametrize("case", VECTORS["plan_and_margin"])
def test_plan_and_margin(case):
    differences = counts(case["incumbent"]) - counts(case["candidate"])
    assert fit_plan(differences) == exact_plan(differences) == case["plan"]
    for cell in (wealth_cell, exact_wealth_cell):
        assert cell(differences, case["plan"], case["r"], LEVEL) == case["cell"]


@pytest.mark.parametrize("case", VECTORS["wealth_threshold"])
def test_wealth_threshold(case):
    differences = np.repeat(counts([case["incumbent"]]) - counts([case["candidate"]]), case["rows"])
    for cell in (wealth_cell, exact_wealth_cell):
        assert (cell(differences, case["plan"], 1, LEVEL) >= 0) == case["passes"]


@pytest.mark.parametrize("case", VECTORS["guard_threshold"])
def test_guard_threshold(case):
    steps = np.repeat(counts([case["candidate"]]) - counts([case["incumbent"]]) - 1, case["rows"])
    assert alarm(steps, Fraction(100)) == alarm_exactly(steps, Fraction(100)) == case["vetoes"]


@pytest.mark.parametrize("bound", ["tight", "paper", "none"])
@pytest.mark.parametrize("name", VECTORS["search"])
def test_search(name, bound):
    case = VECTORS["search"][name]
    loads = np.ascontiguousarray(np.array(case["loads_1024ths"], np.int32).transpose(1, 2, 0) << 10)
    _, horizon, scenes = loads.shape
    mean, covariance = np.array(case["mean_1024ths"]) << 10, np.array(case["covariance_2^-20"]) << 20
    incumbent = tuple(case["incumbent"])
    problem = Problem(
        Demand(mean, covariance, case["z"], case["max_vms_per_host"]), incumbent, case["H0"] - 1
    )
    problem.__dict__["allowance"] = np.empty(
        0
    )  # the vectors allow no infeasible host, whatever the incumbent
    settings = Settings(
        search_scenes=scenes,
        certification_scenes=case["r"] * scenes,
        block_size=case["m"],
        prefix_size=case["P"],
    )
    scale = alike(case["H0"], horizon, case["kappa"])
    instance = Instance(problem, loads, scale, list(map(tuple, case["seeds"])), incumbent, settings)

    found = map(instance.scorer().score, instance.search(bound=bound).prefix)
    top = [{"action": list(c.action), "plans_VRS": list(c.plans), "cells_JVRS": list(c.cells)} for c in found]
    assert top == case["expected"]["top"]
    if bound == "none":
        assert len(instance.search(prefix_size=500).prefix) == case["expected"]["distinct_valid_actions"]
