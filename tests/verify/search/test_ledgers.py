"""Whole ledgers: random fleets that the engine searched, and how little the verifier does when it can."""

import random

import numpy as np
import pytest

from cara_audit.errors import InputError
from cara_audit.verify.search import prefixes, tree
from cara_audit.verify.verifier import verify_ledger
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


def ruled_fleet(folder, number):
    """Every kind of rule, at random. The placement may break any. None if the rules cannot be met."""
    rng = random.Random(number)
    simulator = studies.Simulator(
        240, count=rng.choice([9, 12]), level=rng.choice([0.1, 0.2, 0.27]), seed=number
    )
    names = [f"host-{k}" for k in range(simulator.count // 3 + rng.randint(0, 2))]

    def seldom(value, chance):
        return value if rng.random() < chance else ""

    placement = {
        vm: {
            "host": host,
            "memory": rng.choice([1, 1, 2, 3]),
            "vcpus": rng.choice([1, 2, 2, 8]),
            "apart": seldom(rng.choice("xy"), 0.25),
            "together": seldom("z", 0.15),
            "allowed": seldom(";".join(rng.sample(names, len(names) - 1)), 0.15),
        }
        for vm, host in simulator.crowded(rng.choice([3, 4])).items()
    }
    hosts = {
        name: {
            "capacity": rng.choice([1, 1, 0.8, 1.3]),
            "memory": rng.choice([6, 9, 12, 12]),
            "cpus": rng.choice([4, 8, 8]),
            "room": rng.choice("abcd"),
            "maker": rng.choice("xxxxxy"),
        }
        for name in names
    }
    options = {
        "pin": f"vm={rng.choice(simulator.vms)}",
        "close": f"host={rng.choice(names)}",
        "within": "maker",
        "apart_by": "room",
        "drain": rng.choice(names),
        "mend": True,
        "failover": True,
        "max_moves": rng.choice([3, 6]),
    }
    options = {name: value for name, value in options.items() if rng.random() < 0.35}
    study = {"prefix_size": rng.choice([1, 2, 5]), "block_size": rng.choice([3, 5, 8])}
    if rng.random() < 0.3:
        options.update(consolidate=True, budget="10%")
        study = {}
    try:
        studies.run_in(folder, study, scenes=simulator, placement=placement, hosts=hosts, **options)
    except InputError:
        return None
    return folder / "ledger.db"


def failures(verdict):
    return [check.failures for check in verdict.checks if check.status == "failed"]


def test_random_fleets_verify(tmp_path, monkeypatch):
    faults, unsound = [], prefixes.unsound
    monkeypatch.setattr(prefixes, "unsound", lambda *x: faults.append(unsound(*x)) or faults[-1])
    for number in range(6):
        assert failures(verify_ledger(random_fleet(tmp_path / str(number), number), workers=1)) == [], number
    assert set(faults) == {None, "it has no order of moves"}


def test_random_fleets_with_every_kind_of_rule_verify(tmp_path):
    ledgers = [ruled_fleet(tmp_path / str(number), number) for number in range(12)]
    verdicts = [verify_ledger(path, workers=1) for path in ledgers if path]
    assert [failures(verdict) for verdict in verdicts] == [[]] * len(verdicts)
    assert len(verdicts) >= 6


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
