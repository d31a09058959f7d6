"""The verifier beside a slow reading of docs/ladder.md: on random fleets, and at the edge of each rule."""

import random
from collections import Counter
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from cara_audit.errors import UndecidedError
from cara_audit.ledger import keys
from cara_audit.verify.consolidation import clustered, trials
from cara_audit.verify.consolidation.conditions import Gauge, Overloads
from cara_audit.verify.decision import lattice
from cara_audit.verify.verifier import verify_ledger
from tests import studies
from tests.verify.consolidation import keyholder
from tests.verify.consolidation.fleets import VMS, consolidated, history
from tests.verify.consolidation.keyholder import (
    CERTIFICATION,
    EAST,
    FULL,
    OVERSIZE,
    RUNGS,
    KeyHolder,
    decided,
    ladders,
    on_grid,
    registered,
)
from tests.verify.forger import Forgery, Item
from tests.verify.ledgers import SIGNER


@pytest.fixture
def judge(tmp_path):
    return lambda f, **asked: verify_ledger(f.publish(tmp_path / "export"), workers=1, **asked)


def failed(verdict):
    return {check.id: check.failures[0] for check in verdict.checks if check.status == "failed"}


def random_fleet(seed):
    """Up to three clusters of unlike hosts, with random rungs and restarts, and close tests."""
    choice, rng = random.Random(seed), np.random.default_rng(seed)
    clusters = [name for name in "abc"[: choice.randint(1, 3)] for _ in range(choice.randint(6, 7))]
    choice.shuffle(clusters)
    hosts = range(len(clusters))
    holders = hosts[: choice.randint(len(hosts) - 2, len(hosts))]
    home = [*holders, *choice.choices(holders, k=len(hosts))]
    horizon, scenes = choice.choice([1, 1, 3]), (24, 40, choice.choice([0, 8]))
    memory = choice.random() < 0.4
    shape = len(home) * (1 + memory), sum(scenes) * horizon
    loads = rng.uniform(0, choice.choice([0.1, 0.2]), shape) * np.linspace(
        1, choice.choice([1, 1.6]), shape[1]
    )
    loads[: len(home)] += (rng.random(shape) < choice.choice([0, 0.02, 0.06]))[: len(home)] * 0.7
    loads[choice.randrange(len(home))] += choice.choice([0, 1.1])
    loads[choice.randrange(len(home)), scenes[0] * horizon :] += choice.choice([0, 0.8])
    sizes = [FULL, *(int(FULL * choice.uniform(0.7, 1)) for _ in hosts[1:])]
    failover = choice.random() < 0.8
    inventory = {
        "capacities": sizes,
        "ceiling": choice.choice(["1", "0.9"]),
        "failover": "full" if failover else "none",
        "pairs": failover and choice.random() < 0.3,
    }
    if failover and choice.random() < 0.3:
        racks = [f"rack-{clusters[:host].count(clusters[host]) // 2}" for host in hosts]
        inventory["sites"] = {"label": "rack", "values": racks}
    if memory:
        inventory["memory_use"] = {"capacities": sizes[::-1], "full": "1.0000000000000000e+00", "unit": ""}
    settings = {"budget": choice.choice(["0.1", "0.2"]), "growth": choice.choice(["0", "0.15"])}
    settings["tolerance"] = choice.choice(["0", "0.01"])
    source = {"horizon": horizon} | choice.choice([{}, {}, {"kind": "scenes", "stamps": None}])
    f = registered(SIGNER, loads, home, clusters, scenes, settings, source, **inventory)
    if agents := sorted(choice.sample(range(len(home)), choice.choice([0, 0, 6]))):
        f.inventory["rules"] = [{"kind": "agent", "label": "x", "vms": agents, "hosts": []}]
    holder = KeyHolder(f)
    large = [vm for ladder in ladders(f) for vm in holder.oversize(ladder)]
    spared = {home[vm] for vm in large}
    if large and choice.random() < 0.7:
        pinned = [vm for vm, host in enumerate(home) if host in spared and vm not in large]
        f.inventory["rules"] += [{"kind": "pin", "label": "x", "vms": pinned, "hosts": []}] if pinned else []
    free = [[host for host in holder.hosts(ladder) if host not in spared] for ladder in ladders(f)]
    counts = [sorted(choice.sample(range(3), choice.randint(0, 3))) for _ in free]
    rungs = [[choice.sample(some, k) for k in ks] for some, ks in zip(free, counts, strict=True)]
    for ladder in ladders(f):
        ladder["today"] = choice.choice([None, []])
    return holder.plan(*rungs, choose=choice.choice)


def test_a_slow_reading_of_the_page_decides_random_fleets_alike(judge):
    seen = Counter()
    for seed in range(40):
        f = random_fleet(seed)
        verdict = judge(f)
        assert (seed, verdict.verdict, failed(verdict)) == (seed, "verified", {})
        for cluster in verdict.records.consolidation.clusters:
            results = [result for trial in cluster.tested.trials for result in trial.results]
            seen.update(test for result in results for test in result.failed)
            seen["near miss"] += any(result.overloads and not result.failed for result in results)
            seen["aside"] += any(rung.aside for rung in cluster.rungs)
            seen["oversize, not aside"] += any(cluster.oversize and not rung.aside for rung in cluster.rungs)
            seen["agent ends"] += any(set(rung.freed) & set(rung.action.values()) for rung in cluster.rungs)
            seen["stake"] += any(0 < rung.stake < 255 for rung in cluster.rungs)
            seen["rise"] += (cluster.tested.reserve or 0) > 1100
            seen["veto"] += any(not trial.passes for trial in cluster.tested.newest)
            seen["room today"] += cluster.room_today is not None
            seen["room in a loss"] += any(room.condition for room in cluster.rooms)
            seen["released"] += cluster.tested.released is not None
    assert len(+seen) == 14, seen


def test_the_engine_decides_as_the_slow_reading_does(honest):
    f = honest("consolidated")
    assert KeyHolder(f).decision() == f.find("decision").body
    assert KeyHolder(f).least(ladders(f)[0]) == ladders(f)[0]["least"]
    assert decided(f)[0]["released"] is not None and decided(f)[0]["rungs"][-1]["failures"]


def test_what_is_handed_on(honest, judge):
    f = honest("clustered")
    ours = judge(f, quick=True).records.consolidation
    east, lab, solo = ours.clusters
    assert [trial.passes for trial in east.tested.trials] == [True, True, False] and len(east.rungs) == 4
    assert [(trial.rung, trial.passes) for trial in east.tested.newest] == [(1, False), (0, True)]
    assert (lab.oversize, lab.final.aside, solo.final) == ((OVERSIZE,), {7}, solo.today)
    moves = [tuple(move) for ladder in ladders(f)[:2] for move in ladder["rungs"][0]["moves"]]
    assert (ours.outcome, ours.moves) == ("released", tuple(moves))
    assert ours.action == tuple((dict(enumerate(keyholder.HOME)) | dict(moves)).values())


def test_the_hosts_sums_are_those_of_the_slow_reading(honest, judge):
    f = honest("clustered")
    ours = judge(f, quick=True).records.consolidation
    for ladder, cluster in zip(ladders(f), ours.clusters, strict=True):
        gauge = Gauge(ours.terms, cluster, f.loads[:, CERTIFICATION])
        for written, rung in zip(ladder["rungs"], cluster.rungs, strict=True):
            slow = KeyHolder(f).sums(ladder, written, "certification")
            all_up, *takers = gauge.sums(rung)
            every = [all_up]
            for loss, taken in zip(rung.losses, takers, strict=True):
                every.append({host: all_up[host] for host in all_up.keys() - set(loss.lost)} | taken)
            for sums, due in zip(every, slow, strict=True):
                found = {host: (total.loads.tolist(), total.peak) for host, total in sums.items()}
                assert found == {host: (load.ravel().tolist(), load.max()) for host, load in due.items()}


def test_a_cheaper_rung_may_free_fewer_hosts(honest, judge):
    f = honest("clustered")
    f.inventory["measures"][1]["hosts"][4:7] = 1, 1, 9
    assert judge(KeyHolder(f).plan([[4, 5], [6]], *RUNGS[1:])).verdict == "verified"


def test_format_3_is_one_cluster_with_one_condition(honest, judge):
    f = honest("format3/consolidated")
    ours = judge(f).records.consolidation
    (fleet,) = ours.clusters
    assert [[result.overloads for result in t.results] for t in fleet.tested.trials] == [[0], [0], [1], [5]]
    assert list(ours.action) == f.find("commit").body["ladder"]["rungs"][2]["action"]
    assert len(fleet.final.losses) == 5


@pytest.mark.parametrize(("rungs", "ending"), [([[4, 5, 6]], "rejected"), ([[]], "empty"), ([], "empty")])
def test_each_ending_verifies_and_cannot_be_called_a_release(rungs, ending, judge):
    f = KeyHolder(keyholder.clustered(SIGNER, ahead=False)).plan(rungs, [], [])
    ours = judge(f).records.consolidation
    assert (ours.outcome, ours.moves, list(ours.action)) == (ending, (), keyholder.HOME)
    f.find("decision").body["outcome"] = "released"
    assert set(failed(judge(f))) == {"terminal"}


def test_with_no_rung_today_has_a_room_unless_the_loads_are_yet_to_come(judge):
    for ahead in (False, True):
        f = keyholder.clustered(SIGNER, ahead=ahead)
        KeyHolder(f).plan([], [], [])
        f.loads = f.loads[:, : f.source["steps"]]
        ours = judge(f).records.consolidation
        assert (ours.outcome, ours.clusters[1].room_today is None) == ("empty", ahead)


def test_nothing_is_tested_before_the_decision(honest, judge):
    f = honest("clustered")
    f.cut_after(f.find("commit"))
    verdict = judge(f)
    ours = verdict.records.consolidation
    assert (verdict.verdict, ours.outcome, ours.decided, ours.moves) == ("incomplete", "forwarded", False, ())


def test_a_recovery_releases_nothing_and_shows_what_it_withheld(judge):
    f = keyholder.clustered(SIGNER, ahead=False)
    f.settings["interrupted"] = "recover"
    KeyHolder(f).write()
    f.put(Item("resume", {"time": keyholder.TIME}), before=f.find("decision"))
    f.find("decision").body.update(recovered=True, outcome="recovered")
    assert set(failed(judge(f))) == {"reserve"}
    for cluster in decided(f):
        cluster.update(reserve=None, memory_reserve=None, rungs=[], newest=[], released=None, today=None)
    assert set(failed(judge(f))) == {"saved"}
    f.find("decision").body["saved"] = {"hosts": 0, "measures": [0, 0]}
    ours = judge(f).records.consolidation
    assert (ours.outcome, ours.withheld, ours.moves) == ("recovered", "released", ())


def test_a_history_passed_off_as_scenes_is_seen_to_have_escaped_the_block_test(judge):
    f = keyholder.clustered(SIGNER, ahead=False, pairs=False, sites=None)
    f.source.update(kind="scenes", stamps=None)
    assert not judge(KeyHolder(f).write()).records.consolidation.uneven
    f.loads[15, CERTIFICATION][:3] = on_grid(0.9)
    assert judge(KeyHolder(f).write()).records.consolidation.uneven


def calm(rows=7):
    """One VM on each of seven hosts: 100 scenes to learn from, 96 to test on, and 20 newer."""
    return np.full((rows, 216), 0.1)


@pytest.fixture
def one_rung(judge):
    """The checked plan whose one rung frees the last host by these moves, with no failover."""

    def plan(loads, moves=((6, 5),), home=range(7), settings=None, **inventory):
        f = registered(SIGNER, loads, home, "a" * 7, (100, 96, 20), settings, failover="none", **inventory)
        ladders(f)[0]["oversize"] = KeyHolder(f).oversize(ladders(f)[0])
        KeyHolder(f).add_rung(ladders(f)[0], [6], moves=list(map(list, moves)))
        verdict = judge(KeyHolder(f).write())
        assert failed(verdict) == {}
        return verdict.records.consolidation

    return plan


def first_result(plan):
    return plan.clusters[0].tested.trials[0].results[0]


@pytest.mark.parametrize(("extra", "hot"), [(0, ()), (1, (0,))])
def test_a_host_is_excused_only_while_its_overload_is_no_deeper_than_today(extra, hot, one_rung):
    loads = calm()
    loads[0, 100::2] = 1
    loads[6] = extra / FULL
    plan = one_rung(loads, [(6, 0)])
    assert first_result(plan).hot == hot
    (cluster,) = plan.clusters
    as_in_format_3 = trials.Bench(replace(plan.terms, pooled=True), cluster, on_grid(loads[:, 100:196]))
    assert [result.hot for result in as_in_format_3.certify(cluster.rungs[0], 1000, 1000)] == [()]


def test_a_host_that_is_overloaded_more_often_is_hot_though_less_deeply(one_rung):
    loads = calm()
    loads[:, :100] = 0.3
    loads[0, 100:104] = 3
    loads[1, 100:130] = 0.95
    assert first_result(one_rung(loads, [(0, 1), (1, 0), (6, 5)])).hot == (0,)


@pytest.mark.parametrize(("overloads", "released"), [(6, 0), (7, None)])
def test_the_newest_loads_may_reach_the_budget(overloads, released, one_rung):
    loads = calm()
    loads[0, -overloads:] = 1.1
    assert one_rung(loads).clusters[0].tested.released == released


@pytest.mark.parametrize(
    ("load", "percent"), [(FULL // 10, 1000), (FULL // 10 + 1, 999), (100 * FULL, 1), (100 * FULL + 1, 0)]
)
def test_the_ends_of_a_room(load, percent, one_rung):
    loads = 0 * calm()
    loads[0, 100:] = load / FULL
    (room,) = one_rung(loads, settings={"tolerance": "0", "growth": "0.5"}).clusters[0].rooms
    assert (room.percent, room.condition) == (percent, None if percent == 1000 else 0)


@pytest.mark.parametrize(("later", "reserve"), [(0, 1100), (0.1, 10**6)])
def test_the_reserve_of_a_cluster_that_was_idle(later, reserve, one_rung):
    loads = 0 * calm()
    loads[:, 100:] = later
    assert one_rung(loads).clusters[0].tested.reserve == reserve


@pytest.mark.parametrize(("steps", "drained", "oversize"), [(5, [6], ()), (6, [6], (0,)), (6, [], ())])
def test_a_vm_is_oversize_past_the_budget_on_the_largest_host_that_stays(steps, drained, oversize, one_rung):
    loads = calm()
    loads[0, :steps] = 0.6
    plan = one_rung(loads, capacities=[FULL // 2] * 6 + [FULL], drained=drained)
    assert plan.clusters[0].oversize == oversize


@pytest.mark.parametrize(
    ("allowed", "moves", "aside"),
    [([0], [], {0}), ([0, 3], [], set()), ([0], [(0, 3)], set()), ([0], [(2, 0)], set())],
    ids=["bound", "free to go", "the oversize VM has left", "a VM has come"],
)
def test_a_host_is_set_aside_only_with_what_cannot_leave_it(allowed, moves, aside, one_rung):
    loads = calm(8)
    loads[0] = 1.5
    rules = [{"kind": "allowed", "label": "x", "vms": [7], "hosts": allowed}]
    plan = one_rung(loads, [*moves, (6, 5)], [*range(7), 0], rules=rules)
    assert plan.clusters[0].rungs[0].aside == aside


@pytest.mark.parametrize(("used", "failures"), [(0.915, ()), (0.92, ("memory",))])
def test_memory_in_use_has_the_tolerance_and_no_ceiling(used, failures, one_rung):
    loads = calm(14)
    loads[7, 150] = used
    memory = {"capacities": [FULL] * 7, "full": "1.0000000000000000e+00", "unit": ""}
    plan = one_rung(loads, settings={"tolerance": "0.01"}, memory_use=memory, ceiling="0.5")
    assert first_result(plan).failed == failures


def test_sums_past_64_bits_are_exact(judge):
    loads = keyholder.fleet_loads()
    loads[OVERSIZE] *= 2**16
    loads[EAST[-1], CERTIFICATION] *= 2**20
    assert judge(keyholder.clustered(SIGNER, loads)).verdict == "verified"


def test_a_bet_too_close_for_floats_is_settled_exactly(honest, judge):
    terms = judge(honest("clustered")).records.consolidation.terms
    found = Overloads((), 7, 10, lambda: np.arange(96) % 9 // 8, {}, 96)
    wealth = Fraction(int(lattice.wealth(trials.gains(terms, found), 255)), lattice.STAKE**96)
    for nudge in (2**-70, -(2**-70), 2**-300, -(2**-300)):
        level = (1 + Fraction(nudge)) / wealth
        assert trials.bet_passes(replace(terms, level=level), found, 255) == (nudge > 0)


@pytest.mark.parametrize("limit", ["MOST_WORK", "MOST_LEARNING"])
def test_too_much_work_is_refused_before_it_starts(limit, honest, judge, monkeypatch):
    monkeypatch.setattr(clustered, limit, 95)
    monkeypatch.delattr(clustered, "Ladders")
    with pytest.raises(UndecidedError, match="past the limit"):
        judge(honest("clustered"))


@pytest.mark.parametrize("shown", [RUNGS[0][1:], [*RUNGS[0][:1], [4, 6], *RUNGS[0][2:]]])
def test_a_ladder_rewritten_with_its_decision_fails_against_a_checkpoint(shown, honest, judge):
    """Such a ledger agrees with itself. Only a note from before the bank opened shows the change."""
    f = honest("clustered")
    checkpoint = f.checkpoint(f.items.index(f.find("commit")) + 1)
    KeyHolder(f).plan(shown, *RUNGS[1:])
    assert judge(f).verdict == "verified"
    assert set(failed(judge(f, checkpoint=checkpoint))) == {"checkpoint"}


def test_a_ladder_rewritten_with_its_decision_fails_against_a_witness(tmp_path, judge):
    consolidated(tmp_path, witness=keys.public_path(studies.key_in(tmp_path, "witness.key")))
    ledger = studies.run_in(tmp_path, resume=True, cosignature=studies.cosign(tmp_path)).ledger
    f = Forgery.read(ledger, keys.load_private(tmp_path / "signer.key"))
    assert judge(f).witnessed
    del ladders(f)[0]["rungs"][0]
    f.find("decision").body = KeyHolder(f).decision()
    assert set(failed(judge(f))) == {"witness"}


def test_a_candidate_is_the_one_rung(honest, tmp_path):
    f = honest("consolidated")
    action = KeyHolder(f).action(ladders(f)[0], ladders(f)[0]["rungs"][0]["moves"])
    candidate = {vm: f"host-{host}" for vm, host in zip(VMS, action.values(), strict=True)}
    verdict = verify_ledger(consolidated(tmp_path, loads=history(late=0.1), candidate=candidate).ledger)
    (cluster,) = verdict.records.consolidation.clusters
    assert (verdict.verdict, [rung.action for rung in cluster.rungs]) == ("verified", [action])
    assert not verdict.not_recomputed
