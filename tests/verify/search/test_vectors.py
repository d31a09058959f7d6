"""Every value in tests/vectors/exact.json."""

import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from cara_audit.verify.decision import lattice
from cara_audit.verify.decision.banks import replay
from cara_audit.verify.decision.endpoints import Scale, c53, wide_c53
from cara_audit.verify.search.bank import SearchBank
from cara_audit.verify.search.leaves import Judge
from cara_audit.verify.search.margins import MarginKey
from cara_audit.verify.search.neighbourhood import Geometry, Neighbourhood
from cara_audit.verify.search.pressure import Model
from cara_audit.verify.search.tree import Goal, TreeSearch
from cara_audit.verify.search.validity import Validity

VECTORS = json.loads((Path(__file__).parents[2] / "vectors" / "exact.json").read_text())
LEVEL = Fraction(1, 20)


def counts(values):
    return c53(np.array([float.fromhex(value) for value in values]))


@pytest.mark.parametrize("case", VECTORS["c53"])
def test_c53(case):
    assert counts([case["z"]]).tolist() == [int(case["count"])]
    assert wide_c53(np.array([float.fromhex(case["z"])])) == [int(case["count"])]


@pytest.mark.parametrize("case", VECTORS["mcnemar"])
def test_mcnemar(case):
    a, b = case["candidate_only"], case["incumbent_only"]
    assert Fraction(lattice.tail_count(a, b), 2 ** (a + b)) == Fraction(case["p"])
    assert lattice.tail_passes(a, b, LEVEL) is case["passes"]


@pytest.mark.parametrize("case", VECTORS["projected_j"])
def test_projected_j(case):
    assert lattice.tail_cell(case["r"] * case["A"], case["r"] * case["B"], LEVEL) == case["cell"]


@pytest.mark.parametrize("case", VECTORS["plan_and_margin"])
def test_plan_and_margin(case):
    gains = counts(case["incumbent"]) - counts(case["candidate"]) - 1
    plan, product = lattice.fit_plan(gains)
    assert plan == case["plan"]
    assert lattice.wealth_cell(product, len(gains), case["r"], LEVEL) == case["cell"]


@pytest.mark.parametrize("case", VECTORS["wealth_threshold"])
def test_wealth_threshold(case):
    gains = np.repeat(counts([case["incumbent"]]) - counts([case["candidate"]]) - 1, case["rows"])
    product = lattice.wealth(gains, case["plan"])
    assert lattice.wealth_passes(product, case["rows"], LEVEL) is case["passes"]
    assert (lattice.wealth_cell(product, case["rows"], 1, LEVEL) >= 0) is case["passes"]
    assert (lattice.enclosed_wealth_cell(gains, case["plan"], LEVEL) >= 0) is case["passes"]


@pytest.mark.parametrize("case", VECTORS["guard_threshold"])
def test_guard_threshold(case):
    harms = np.repeat(counts([case["candidate"]]) - counts([case["incumbent"]]) - 1, case["rows"])
    assert lattice.mixture_reaches(harms, Fraction(100)) is case["vetoes"]


@pytest.mark.parametrize("name", VECTORS["search"])
def test_search(name):
    case = VECTORS["search"][name]
    bank = (np.array(case["loads_1024ths"], np.int32) << 10).transpose(1, 2, 0).copy()
    scale = Scale(2**20, 0, case["H0"], bank.shape[1], case["kappa"], LEVEL)
    mean, covariance = np.array(case["mean_1024ths"]) << 10, np.array(case["covariance_2^-20"]) << 20
    model = Model(mean, covariance, case["z"], case["max_vms_per_host"])
    validity = Validity(model, model.first_fit(), case["H0"] - 1, None)
    incumbent = tuple(case["incumbent"])
    key = MarginKey(SearchBank(bank, scale, replay, [incumbent]), incumbent, case["r"])
    judge = Judge(Neighbourhood(validity, Geometry(case["m"], 0, 0), list(map(tuple, case["seeds"]))))
    top, everything = (
        TreeSearch(judge, key, Goal(size, incumbent)).run(None).top for size in (case["P"], 10**6)
    )

    assert len(everything) == case["expected"]["distinct_valid_actions"]
    found = [
        {
            "action": list(entry.action),
            "plans_VRS": [key.cell(endpoint, entry.profile)[1] for endpoint in (1, 2, 3)],
            "cells_JVRS": [key.cell(endpoint, entry.profile)[0] for endpoint in range(4)],
        }
        for entry in top
    ]
    assert found == case["expected"]["top"]
