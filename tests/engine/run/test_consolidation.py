"""`run --consolidate`, from the arguments to the result."""

import dataclasses
import re
from pathlib import Path

import numpy as np
import pytest

import cara_audit
from cara_audit.ledger import keys
from cara_audit.protocol.design import Design
from tests import studies
from tests.engine.run.tools import bodies
from tests.shared import SHARED

QUIET = studies.Simulator(scene_count=100, count=12, horizon=2, level=0.16)
SPREAD = {vm: f"host-{k % 6}" for k, vm in enumerate(QUIET.vms)}


def consolidate(folder, simulator=QUIET, **arguments):
    folder.mkdir(exist_ok=True)
    loads = simulator.write_history(folder / "loads.csv", studies.START)
    defaults = {"loads": loads, "placement": SPREAD, "capacity": 1, "consolidate": True, "budget": "5%"}
    return studies.run_in(folder, **defaults | arguments)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return consolidate(tmp_path_factory.mktemp("plain"))


def test_it_frees_hosts_and_replicates(plain):
    assert plain.released and len(plain.freed) == 2
    assert set(plain.freed) == set(SPREAD.values()) - set(plain.placement.values())
    assert SPREAD | {move.vm: move.target for move in plain.moves} == plain.placement
    assert cara_audit.replicate(plain.ledger, workers=1).results_digest == plain.results_digest
    (registration,) = bodies(plain.ledger, "register")
    assert registration["source"]["horizon"] == 1
    assert registration["source"]["inventory"]["failover"] == "full"  # though there is no limit


def test_a_paused_and_a_killed_run_end_as_an_uninterrupted_one(plain, tmp_path):
    paused = consolidate(tmp_path / "paused", pause=True)
    assert (paused.status, paused.moves) == ("paused", ())
    assert consolidate(tmp_path / "paused", resume=True).results_digest == plain.results_digest
    assert studies.interrupted(tmp_path / "killed", consolidate).results_digest == plain.results_digest


def test_the_ladder_does_not_depend_on_the_load_that_tests_it(plain, tmp_path):
    class Growing(studies.Simulator):
        def scene(self, k):
            return super().scene(k) * (1 if k < 50 else 1.7)

    grown = consolidate(tmp_path, Growing(**dataclasses.asdict(QUIET)))
    assert bodies(grown.ledger, "commit") == bodies(plain.ledger, "commit")
    passes = [not rung["failures"] for rung in bodies(grown.ledger, "decision")[0]["clusters"][0]["rungs"]]
    assert passes == [True] * len(grown.freed) + [False]
    assert len(grown.freed) < len(plain.freed)


def test_it_takes_scenes_and_a_candidate(tmp_path):
    candidate = {vm: f"host-{k % 4}" for k, vm in enumerate(QUIET.vms)}
    arguments = {"scenes": QUIET, "placement": SPREAD, "capacity": 1, "consolidate": True, "budget": 0.1}
    result = studies.run_in(tmp_path, candidate=candidate, **arguments)
    assert (result.placement, list(result.freed)) == (candidate, ["host-4", "host-5"])
    with pytest.raises(cara_audit.InputError, match="leaves no host empty"):
        studies.run_in(tmp_path / "same", candidate=SPREAD | {"vm-0": "host-1"}, **arguments)


def test_it_is_certified_ahead_before_a_witness(tmp_path):
    witness = keys.public_path(studies.key_in(tmp_path, "witness.key"))
    assert consolidate(tmp_path, ahead=80, witness=witness).status == "awaiting_witness"
    assert (
        studies.run_in(tmp_path, resume=True, cosignature=studies.cosign(tmp_path)).status == "awaiting_loads"
    )
    later = dataclasses.replace(QUIET, seed=2).write_history(
        tmp_path / "later.csv", studies.START + 300 * 1001
    )
    result = studies.run_in(tmp_path, resume=True, later=later)
    assert result.freed
    assert cara_audit.verify(result.ledger, witness=witness, workers=1).witnessed


@pytest.mark.parametrize(("failover", "freed"), [(None, 2), (False, 3)])
def test_failover_is_kept_unless_it_is_waived(tmp_path, failover, freed):
    rows = "".join(f"{vm},{host},8\n" for vm, host in SPREAD.items())
    (tmp_path / "placement.csv").write_text("vm,host,memory\n" + rows)
    hosts = {host: {"capacity": 2, "memory": 32} for host in SPREAD.values()}
    files = {"placement": tmp_path / "placement.csv", "hosts": hosts, "capacity": None}
    assert len(consolidate(tmp_path, failover=failover, reading=studies.ABSOLUTE, **files).freed) == freed


@pytest.mark.parametrize(
    "budget", ["0%", "-1%", "100%", "1", "0.5", "one", "", "nan", "1e400", "1%%", 0.0, 2.0, True]
)
def test_a_bad_budget_is_refused(tmp_path, budget):
    with pytest.raises(cara_audit.InputError, match="--budget"):
        consolidate(tmp_path, budget=budget)
    assert not (tmp_path / "ledger.db").exists()


def test_a_budget_that_the_history_cannot_support_names_the_steps_needed(tmp_path):
    calm = dataclasses.replace(QUIET, level=0.05, horizon=1)
    with pytest.raises(cara_audit.InputError) as refusal:
        consolidate(tmp_path, calm, budget="1%")
    assert not (tmp_path / "ledger.db").exists()
    steps = re.search(r"it needs (\d+)", str(refusal.value))[1]
    assert consolidate(tmp_path / "b", dataclasses.replace(calm, scene_count=int(steps)), budget="1%").freed
    with pytest.raises(cara_audit.InputError, match="too little data"):
        consolidate(tmp_path / "c", dataclasses.replace(calm, scene_count=int(steps) - 1), budget="1%")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"consolidate": False}, "--consolidate"),
        ({"placement": None}, "--placement"),
        ({"preset": "strong"}, "needs the preset fleet"),
        ({"loads": None, "placement": None, "capacity": None}, "--consolidate goes with --loads"),
        ({"timestamp": "http://127.0.0.1/"}, "give --ahead"),
    ],
)
def test_options_that_do_not_go_together_are_refused(tmp_path, arguments, message):
    with pytest.raises(cara_audit.InputError, match=message):
        consolidate(tmp_path, **arguments)


@pytest.mark.parametrize(("born", "held"), [(40, False), (70, True), (195, True)])
def test_a_vm_that_is_too_new_to_learn_from_takes_a_stand_in(tmp_path, born, held):
    class Newcomer(studies.Simulator):
        def scene(self, k):
            return super().scene(k) * ((np.arange(self.count) > 0)[:, None] | (2 * k >= born))

    result = consolidate(tmp_path, Newcomer(**dataclasses.asdict(QUIET)))
    assert any(finding.code == "stand-ins" for finding in result.findings) == held
    assert result.freed


@pytest.mark.skipif(not (SHARED / "data").is_dir(), reason="the public traces are not in ../shared/data")
def test_a_real_fleet_with_rules_runs_and_verifies(tmp_path):
    files = {name: SHARED / "data" / "fleet" / f"{name}.csv" for name in ("placement", "hosts")}
    reading = cara_audit.ReadOptions(load_column="cpu_mhz")
    loads = SHARED / "data" / "fleet" / "loads.parquet"
    result = studies.run_in(tmp_path, loads=loads, reading=reading, consolidate=True, budget="20%", **files)
    assert result.status == "complete"
    assert cara_audit.verify(result.ledger, workers=1).verdict == "verified"


@pytest.mark.parametrize(
    ("option", "flag"),
    [({"failover": False}, "no-failover"), ({"max_moves": 2}, "max-moves"), ({"budget": "5%"}, "budget")],
)
def test_an_option_given_alone_to_resume_is_refused_by_its_name(plain, option, flag):
    with pytest.raises(cara_audit.InputError, match=f"cannot change --{flag}:"):
        studies.run_in(Path(plain.ledger).parent, resume=True, **option)


def test_a_list_in_a_mapping_pins_each_of_its_values(tmp_path):
    (tmp_path / "placement.csv").write_text("vm,host\n" + "".join(f"{vm},{h}\n" for vm, h in SPREAD.items()))
    pinned = [f"vm-{k}" for k in range(5)]
    assert consolidate(tmp_path, placement=tmp_path / "placement.csv", pin={"vm": pinned}).freed == (
        "host-5",
    )


def test_clusters_on_two_workers_give_the_ledger_of_one(tmp_path, monkeypatch):
    monkeypatch.setattr(Design, "is_worth_spreading", True)
    hosts = {f"host-{k}": {"capacity": 1, "cluster": "ab"[k % 2]} for k in range(6)}
    calm = dataclasses.replace(QUIET, level=0.1)
    one, two = (
        consolidate(tmp_path / str(workers), calm, hosts=hosts, capacity=None, workers=workers)
        for workers in (1, 2)
    )
    assert len(one.freed) == 2 and one.results_digest == two.results_digest
