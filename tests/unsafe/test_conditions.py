"""Fleets on which a plan that looks fine with all hosts up and today's load would do harm."""

import csv
import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import cara_audit
from cara_audit.cli.main import dispatch
from tests import studies
from tests.account.fleets import READING, alike, coded, on, run, steady, write

EXAMPLES = Path(__file__).parents[2] / "examples"
STEPS = 672
EIGHT = "abcdefgh"


def eight(level, steps=STEPS, seed=1):
    return steady(steps, seed, **dict.fromkeys(EIGHT, level))


def on_four(folder, loads, **arguments):
    hosts = alike("wxyz", memory=64)
    return run(folder, loads, on("wwxxyyzz", memory=8), hosts, consolidate=True, **arguments)


def overloads(loads, placement, capacities=None):
    """The share of time that each host in use is overloaded."""
    sums = {host: 0 for host in placement.values()}
    for vm, host in placement.items():
        sums[host] = sums[host] + loads[vm]
    return {host: np.mean(total > (capacities or {}).get(host, 1)) for host, total in sums.items()}


def example(name, folder, **arguments):
    files = {file: EXAMPLES / name / f"{file}.csv" for file in ("loads", "placement", "hosts")}
    return studies.run_in(folder, **files, **arguments)


def rows(name, file):
    with open(EXAMPLES / name / f"{file}.csv", newline="") as lines:
        return list(csv.DictReader(lines))


def test_a_busy_cluster_holds_up_no_other(tmp_path):
    quiet = steady(STEPS, **dict.fromkeys("abcdef", 0.05))
    busy = steady(STEPS, 2, g=0.8, h=0.4, i=0.8, j=0.1)
    hosts = alike("stuvwx", cluster="quiet")
    alone = run(tmp_path / "alone", quiet, on("stuvwx"), hosts, consolidate=True)
    hosts |= alike("yz", cluster="busy")
    both = run(tmp_path, quiet | busy, on("stuvwxyyzz", "abcdefghij"), hosts, consolidate=True)
    assert len(both.freed) == 4 and (both.freed, both.moves) == (alone.freed, alone.moves)
    assert [(cluster["name"], cluster["hosts"]) for cluster in both.clusters] == [("busy", 2), ("quiet", 2)]
    first, second = (said for said in both.findings if said.code == "stopped")
    assert (first.fields["cluster"], first.fields["today"]) == ("busy", 0.5) and "50 %" in first
    assert second.fields["cluster"] == "quiet" and coded(both.findings)["false-release"]["each_cluster"]


def test_rising_load_releases_nothing_that_next_week_overloads(tmp_path):
    rising = {vm: load * np.linspace(1, 3.4, STEPS + 336) for vm, load in eight(0.085, STEPS + 336).items()}
    result = on_four(tmp_path, {vm: load[:STEPS] for vm, load in rising.items()})
    next_week = {vm: load[STEPS:] for vm, load in rising.items()}
    assert np.mean(list(overloads(next_week, result.placement).values())) <= 0.01


@pytest.mark.parametrize(("level", "code"), [(0.05, 0), (0.2, 4), (0.4, 4)])
def test_a_release_that_has_since_passed_its_budget_exits_4(level, code, tmp_path, capsys):
    """At 0.2, only a loss would overload what is left."""
    result = on_four(tmp_path, eight(0.05))
    assert len(result.freed) == 2
    since = write(tmp_path / "since.csv", eight(level, 100, 2), STEPS)
    capsys.readouterr()
    assert dispatch(["verify", result.ledger, "--loads", str(since), "--absolute", "--quick"]) == code
    first, *_, last = capsys.readouterr().out.splitlines()
    assert first.startswith("OVER BUDGET" if code else "RELEASED") and last.startswith("VERIFIED")
    verdict = cara_audit.verify(result.ledger, loads=since, reading=READING, quick=True)
    assert verdict.findings[0].code == ("since-over-budget" if code else "released")


def test_hosts_stay_so_that_a_loss_overloads_none(tmp_path):
    result = on_four(tmp_path, eight(0.16))
    assert len(set(result.placement.values())) == 3
    assert coded(result.findings)["within-budget"] == {"overload": 0, "reserve": 0.1, "after_loss": 0}


@pytest.mark.parametrize(("level", "freed"), [(0.09, 2), (0.2, 1), (0.32, 0)])
def test_the_last_rung_that_holds_on_the_newest_loads_is_released(level, freed, tmp_path):
    on_four(tmp_path, eight(0.09), ahead=336)
    later = eight(0.09, 500, 2)
    for load in later.values():
        load[336:] += level - 0.09
    result = studies.run_in(tmp_path, resume=True, later=write(tmp_path / "later.csv", later, STEPS))
    assert len(result.freed) == freed
    if freed < 2:
        assert result.clusters[0]["stop"]["reason"] == "newest"
        assert result.ladder[-1]["failed"] == ["newest"]


def test_a_pinned_vm_has_restart_room_like_any_other(tmp_path):
    placement = on("xyzz", memory=[40, 40, 6, 6], pinned=["yes", "yes", "", ""])
    loads = steady(STEPS, **dict.fromkeys("abcd", 0.12))
    result = run(tmp_path, loads, placement, alike("xyz", memory=64), consolidate=True)
    assert (result.freed, result.clusters[0]["stop"]["reason"]) == ((), "failover")


@pytest.mark.parametrize("failover", [None, False])
def test_a_repair_keeps_todays_restart_room(failover, tmp_path):
    """Only y has room for the 40 of a, and only y could relieve x."""
    loads = steady(a=0.12, b=0.4, c=0.4, d=0.35, e=0.06)
    placement = on("zxxxy", memory=[40, 16, 16, 16, 16])
    hosts = alike("xy", memory=64) | {"z": {"capacity": 0.18, "memory": 64}}
    result = run(tmp_path, loads, placement, hosts, failover=failover)
    taken = Counter()
    for vm, host in result.placement.items():
        taken[host] += placement[vm]["memory"]
    has_room = any(taken[host] <= 24 for host in hosts if host != result.placement["a"])
    assert has_room if failover is None else result.released


def test_a_repair_that_harms_the_newest_loads_is_kept(tmp_path):
    loads = steady(a=0.4, b=0.4, c=0.3, d=0.15, e=0.15)
    for vm, change in {"a": -0.1, "b": -0.1, "d": 0.3, "e": 0.3}.items():
        loads[vm][180:] += change
    result = run(
        tmp_path, loads, on("xxxyy"), alike("xy"), candidate=dict(zip("abcde", "xxyyy", strict=True))
    )
    assert (result.outcomes, result.moves) == ({"rejected": 1}, ())
    assert result.findings[0].startswith("KEPT") and "newest loads" in result.findings[0]
    assert "R" in result.findings[0].fields["newest"]


def test_no_host_is_worse_on_the_way_than_at_either_end(tmp_path):
    result = example("fleet", tmp_path, max_moves=12)
    placement = {row["vm"]: row["host"] for row in rows("fleet", "placement")}
    capacities = {row["host"]: float(row["capacity"]) for row in rows("fleet", "hosts")}
    history = rows("fleet", "loads")
    loads = {vm: np.array([float(row[vm]) for row in history]) for vm in placement}
    worst = [max(overloads(loads, placement, capacities).values())]
    for move in result.moves:
        placement[move.vm] = move.target
        worst.append(max(overloads(loads, placement, capacities).values()))
    assert result.moves and max(worst) == max(worst[0], worst[-1])


def test_a_groups_moves_follow_one_another(tmp_path):
    """The group must move, since its host is drained."""
    homes = {row["vm"]: row["host"] for row in rows("roomy", "placement") if row["together"]}
    result = example("roomy", tmp_path, consolidate=True, drain=next(iter(homes.values())))
    steps = [step for step, move in enumerate(result.moves) if move.vm in homes]
    assert len(steps) >= 2 and steps == list(range(steps[0], steps[-1] + 1))
    assert "parted" not in coded(result.findings)


def test_a_fleet_without_failover_reaches_a_rung_that_has_it(tmp_path, capsys):
    """Memory is four fifths full, and evenly, so no host has room for one of the few large VMs."""
    sizes = {f"vm{k}": 32 if k < 4 else 8 if k < 112 else 4 for k in range(116)}
    taken = dict.fromkeys((f"h{k}" for k in range(20)), 0)
    placement = {}
    for vm, size in sizes.items():
        host = min(taken, key=taken.get)
        placement[vm] = {"host": host, "memory": size}
        taken[host] += size
    assert min(taken.values()) + 32 > 64
    loads = steady(**dict.fromkeys(sizes, 0.04))
    result = run(tmp_path, loads, placement, alike(taken, memory=64), consolidate=True, budget="5%")
    assert len(result.freed) >= 2
    lost = result.placement["vm0"]
    capsys.readouterr()
    assert (
        dispatch(["moves", result.ledger, "--lost", lost, "--key", str(tmp_path / "signer.pub"), "--json"])
        == 0
    )
    restarts = json.loads(capsys.readouterr().out)["restarts"]
    after = result.placement | {move["vm"]: move["target"] for move in restarts}
    held = Counter()
    for vm, host in after.items():
        held[host] += sizes[vm]
    assert max(held.values()) <= 64 and held.keys().isdisjoint([lost, *result.freed])


def test_one_vm_that_no_host_could_carry_holds_up_no_other(tmp_path):
    levels = {f"vm{k}": 0.05 for k in range(11)} | {"giant": 1.3}
    placement = {vm: {"host": f"under-{vm}"} for vm in levels}
    hosts = alike(row["host"] for row in placement.values())
    result = run(tmp_path, steady(**levels), placement, hosts, consolidate=True, budget="5%")
    assert len(result.freed) >= 8 and list(result.placement.values()).count("under-giant") == 1
    assert coded(result.findings)["oversize"] == {"vms": ["giant"], "hosts": ["under-giant"]}
