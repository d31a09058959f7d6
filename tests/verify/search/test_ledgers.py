"""Whole ledgers: random fleets that the engine searched, and how little the verifier does when it can."""

import subprocess
import sys

import numpy as np
import pytest

import cara_audit
from cara_audit.verify.search import prefixes, tree
from tests import studies


def random_fleet(folder, number):
    """Memory is tight, so that some good actions have no order of moves."""
    rng = np.random.default_rng([9, number])

    def pick(*values):
        return values[rng.integers(len(values))]

    simulator = studies.Simulator(60, count=pick(12, 16), level=pick(0.17, 0.22, 0.26), seed=number)
    placement = {
        vm: {"host": host, "memory": 1, "pinned": pick("yes", *[""] * 9), "apart": "", "together": ""}
        | {pick("apart", "together"): pick("x", "y", *[""] * 5)}
        for vm, host in simulator.crowded(4).items()
    }
    spare = pick(0, 0, 1, 2)
    hosts = {
        f"host-{k}": {"capacity": pick(1, 1, 0.8, 1.3), "memory": 4 + (rng.random() < spare / 3)}
        for k in range(simulator.count // 4 + (spare == 2))
    }
    study = {
        "preset": pick("fleet", "fleet", "strong"),
        "policies": pick(["cara", "incumbent"], ["cara", "incumbent", "projblind", "ils"]),
        "prefix_size": pick(1, 2, 5),
        "block_size": pick(3, 5, 8),
        "blocks_per_seed": pick(0, 2),
        **studies.SMALL_BUDGETS,
    }
    arguments = {"placement": placement, "hosts": hosts, "capacity": None, "max_moves": pick(None, 3)}
    studies.fleet(folder, study, simulator, **arguments)
    return folder / "ledger.db"


def test_random_fleets_verify(tmp_path, monkeypatch):
    orders, order_of_moves = [], prefixes.order_of_moves
    monkeypatch.setattr(
        prefixes, "order_of_moves", lambda *x: orders.append(order_of_moves(*x)) or orders[-1]
    )
    for number in range(6):
        verdict = cara_audit.verify(random_fleet(tmp_path / str(number), number), workers=1)
        assert [check.failures for check in verdict.checks if check.status == "failed"] == [], number
    assert {order is None for order in orders} == {True, False}


def test_a_fleet_ranked_by_headroom_needs_no_compiler(ledger_path):
    verdict = f"cara_audit.verify({str(ledger_path('ruled'))!r}).verdict"
    code = f"import sys, cara_audit; print({verdict}, 'numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "verified False\n"


@pytest.mark.parametrize(("block_size", "searched"), [(4, True), (14, False)])
def test_after_a_failure_only_a_small_search_is_done(block_size, searched, honest, judge, monkeypatch):
    """The banks are small either way, so only the size of the search can stop it."""
    f, searches, run = honest("single"), [], tree.TreeSearch.run
    monkeypatch.setattr(tree.TreeSearch, "run", lambda *x: searches.append(x) or run(*x))
    f.settings["block_size"] = block_size
    f.repair_study()
    f.find("model").body["variance"][0] += 1
    status = {check.id: check.status for check in judge(f).checks}
    assert (bool(searches), status["prefix"]) == (searched, "failed" if searched else "not_checked")
