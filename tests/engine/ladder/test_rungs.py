"""How rungs are found: they keep every rule, pack well, and say what stopped the next host from going."""

from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from cara_audit.engine.ladder.trimming import thinned
from cara_audit.engine.run.study import Study
from cara_audit.engine.stages import consolidation
from cara_audit.engine.stages.cell_record import CellRecord
from cara_audit.protocol.design import design
from cara_audit.protocol.fleet import Fleet, Group, Inventory, Limit, MemoryUse, Partition, Placement, Rule
from cara_audit.protocol.records import parse
from cara_audit.workers import Inline
from tests.engine import inventories
from tests.engine.inventories import UNIT, pin


def ladders_of(fleet, **keys):
    study = Study(design("fleet", {"budget": Decimal("0.2")} | keys, fleet))
    [cell] = study.cells
    [entry] = consolidation.commit(CellRecord(cell, {}), Inline(), study.data_bank(cell, "learning"))
    return parse(consolidation.Commit, entry.body).ladders


def ladder_of(fleet, **keys):
    [ladder] = ladders_of(fleet, **keys)
    return ladder


def fleet_of(loads, homes, hosts=None, kind="scenes", **rules):
    """`loads` is one constant for each VM, or a row of 80 steps."""
    table = np.broadcast_to(np.array(loads).reshape(len(homes), -1), (len(homes), 80))
    hosts = hosts or max(homes) + 1
    placement = Placement(tuple(f"h{k}" for k in range(hosts)), tuple(homes))
    names = tuple(f"vm{k}" for k in range(len(homes)))
    inventory = replace(Inventory.alike(hosts), **rules)
    return Fleet(kind, names, (table * UNIT).astype(np.int64), 1, placement, None, (), inventory=inventory)


def memory(hosts, vms):
    return (Limit("memory", "", 0, tuple(hosts), tuple(vms)),)


def final(fleet, **keys):
    """The action of the last rung."""
    return inventories.carry_out(fleet, ladder_of(fleet, **keys).rungs[-1].moves)


def freed(ladder):
    return len(ladder.rungs[-1].freed) if ladder.rungs else 0


def test_every_rung_of_a_random_inventory_keeps_every_rule_at_every_step():
    rungs = 0
    for seed in range(60):
        failover = "none" if seed % 2 else "full"
        fleet = inventories.ruled_fleet(
            seed, vms=12, hosts=6, slack=14, failover=failover, mend=seed % 5 == 0
        )
        inventory = replace(fleet.inventory, clusters=("",) * 6)
        fleet = replace(fleet, loads=fleet.loads // 3, inventory=inventory)
        max_moves = 6 if seed % 4 == 3 else None
        ladder = ladder_of(fleet, **({"max_moves": max_moves} if max_moves else {}))
        counts = [len(rung.freed) for rung in ladder.rungs]
        assert counts == sorted(set(counts))
        for rung in ladder.rungs:
            rungs += 1
            action = inventories.carry_out(fleet, rung.moves)
            assert not set(rung.freed) & set(action)
            assert len({vm for vm, _ in rung.moves}) <= (max_moves or 12)
            lost = [(host,) for host in sorted(set(action))] if failover == "full" else []
            assert [loss.lost for loss in rung.losses] == lost
            for loss in rung.losses:
                hosts = dict(zip(inventories.on(action, *loss.lost), loss.hosts, strict=True))
                targets = {vm: hosts[vm] for vm in inventories.restarting(fleet, action, *loss.lost)}
                assert inventories.can_restart(fleet, action, *loss.lost, targets)
                assert not set(rung.freed) & set(loss.hosts)
    assert rungs > 40


SIX = [0, 1, 2, 3, 4, 5]
HALVES = memory([8] * 6, [4] * 6)
ROOMS = Partition("room", tuple("aaabbb"))


@pytest.mark.parametrize(
    ("fleet", "keys", "left", "reason"),
    [
        (fleet_of([0.3] * 6, SIX), {}, 2, "load"),
        (fleet_of([0.3] * 6, SIX), {"growth": Decimal("0.2")}, 3, "load"),
        (fleet_of([0.3] * 6, SIX, ceiling="0.8"), {}, 3, "load"),
        (fleet_of([0.32] * 6, SIX, kind="history"), {}, 3, "load"),
        (fleet_of([0.3] * 6, SIX, failover="full"), {}, 3, "load"),
        (fleet_of([0.3] * 6, SIX, failover="full", pairs=True), {}, 4, "load"),
        (fleet_of([0.3] * 6, SIX, failover="full", sites=ROOMS), {}, 4, "load"),
        (fleet_of([0.1] * 6, SIX), {}, 1, "hosts"),
        (fleet_of([0.1] * 6, SIX, failover="full"), {}, 2, "failover"),
        (fleet_of([0.1] * 6, SIX, limits=HALVES), {}, 3, "limit"),
        (fleet_of([0.1] * 6, SIX, limits=HALVES, failover="full"), {}, 4, "failover"),
        (fleet_of([0.1] * 6, SIX, apart=(Group("x", (0, 1, 2, 3)),)), {}, 4, "rule"),
        (fleet_of([0.1] * 6, SIX, rules=(pin(0, 1),)), {}, 2, "rule"),
        (fleet_of([0.1] * 6, SIX), {"max_moves": 2}, 4, "moves"),
    ],
)
def test_the_ladder_ends_at_the_fewest_hosts_and_names_the_obstacle(fleet, keys, left, reason):
    ladder = ladder_of(fleet, **keys)
    assert (6 - freed(ladder), ladder.stop.reason) == (left, reason)
    assert len(ladder.rungs[-1].moves) == 6 - left


def test_memory_in_use_limits_a_ladder():
    fleet = fleet_of([0.01] * 6, SIX, memory_use=MemoryUse((UNIT,) * 6, "1.0000000000000000e+00", ""))
    ladder = ladder_of(replace(fleet, loads=np.vstack([fleet.loads, fleet.loads * 45])))
    assert (freed(ladder), ladder.stop.reason) == (3, "memory")


def test_a_full_cluster_holds_up_no_other():
    fleet = fleet_of([0.9] * 2 + [0.1] * 4, SIX, hosts=7, clusters=tuple("aabbbbc"), failover="full")
    assert [freed(ladder) for ladder in ladders_of(fleet)] == [0, 2, 1]


def test_clusters_share_the_limit_on_moves():
    ladders = ladders_of(fleet_of([0.1] * 6, SIX, clusters=tuple("aaabbb")), max_moves=2)
    assert [(freed(ladder), ladder.stop.reason) for ladder in ladders] == [(1, "moves")] * 2


def test_a_vm_with_a_rival_in_another_cluster_stays_in_its_zone():
    zones = Partition("room", tuple("xyyxyy"))
    rules = {"clusters": tuple("aaabbb"), "zones": zones, "apart": (Group("pair", (0, 4)),)}
    first, second = ladders_of(fleet_of([0.1] * 6, SIX, **rules))
    assert first.rungs[-1].freed == (1, 2)
    assert freed(second) == 2 and 3 in second.rungs[-1].freed


def test_a_host_stays_nearly_empty_where_restarts_would_overload_the_others():
    """Spread evenly, each host would be too full for one more large VM."""
    loads = [0.55] * 8 + [0.35] * 8 + [0.01]
    fleet = fleet_of(loads, range(17), failover="full")
    assert len(set(final(fleet))) == 9


def test_vms_that_peak_at_different_times_share_a_host():
    day = np.tile([0.7, 0.1], 40)
    action = final(fleet_of([day, day, 0.8 - day, 0.8 - day], [0, 1, 2, 3]))
    assert len(set(action)) == 2
    assert action[0] != action[1] and action[2] != action[3]


def test_the_small_hosts_go_and_the_large_one_stays():
    capacities = (UNIT // 4, UNIT, UNIT // 4, UNIT // 4)
    assert set(final(fleet_of([0.1] * 7, [0, 0, 1, 2, 2, 3, 3], capacities=capacities))) == {1}


def test_under_a_limit_on_moves_the_hosts_with_fewest_vms_go():
    capacities = (UNIT // 2, UNIT, UNIT, UNIT)
    fleet = fleet_of([0.02] * 8, [0, 0, 1, 2, 3, 3, 3, 3], capacities=capacities)
    assert ladder_of(fleet, max_moves=2).rungs[-1].freed == (1, 2)


def test_relief_that_the_budget_does_not_need_leaves_the_moves_to_free_a_host():
    spiky = np.where(np.arange(80) % 20 == 0, 0.6, 0.42)
    loads = [spiky, spiky, *[np.full(80, 0.1)] * 3]
    assert freed(ladder_of(fleet_of(loads, [0, 0, 1, 2, 3]), max_moves=1)) == 1


def test_a_vm_steps_aside_so_that_a_host_can_go():
    fleet = fleet_of([0.01] * 5, [0, 1, 1, 2, 2], limits=memory([10] * 3, [6, 4, 3, 4, 3]))
    assert freed(ladder_of(fleet)) == 1


def test_a_fleet_that_lacks_failover_gains_it_on_the_way():
    homes = [0, *(host for host in range(1, 8) for _ in range(3))]
    fleet = fleet_of([0.01] * 22, homes, limits=memory([10] * 8, [8] + [1] * 21), failover="full")
    assert not inventories.survives(fleet, homes, 0)
    assert freed(ladder_of(fleet)) == 4


def test_an_empty_host_goes_with_no_move_but_a_kept_one_stays():
    (rung,) = ladder_of(fleet_of([0.6, 0.6], [0, 1], hosts=4, kept=(3,))).rungs[:1]
    assert (rung.freed, rung.moves) == ((2,), ())


def test_the_only_host_that_a_misplaced_vm_may_use_stays():
    fleet = fleet_of([0.1] * 6, [0, 0, 0, 1, 1, 2], rules=(Rule("allowed", "gpu", (0,), (2,)),))
    assert set(final(fleet)) == {2}


def test_a_drained_host_goes_first():
    ladder = ladder_of(fleet_of([0.1] * 7, [0, 0, 0, 0, 1, 2, 3], drained=(0,)))
    assert (ladder.rungs[0].freed, freed(ladder)) == ((0,), 3)


def test_a_vm_that_no_host_could_carry_is_left_alone_and_blocks_nothing():
    fleet = fleet_of([1.5, *[0.1] * 5], [0, 0, 1, 2, 3, 4], kind="history", failover="full")
    ladder = ladder_of(fleet)
    assert (ladder.oversize, freed(ladder)) == ((0,), 2)
    assert inventories.on(final(fleet), 0) == [0]


def test_growth_makes_no_vm_oversize():
    ladder = ladder_of(fleet_of([0.8, *[0.1] * 5], SIX), growth=Decimal("0.5"), budget=Decimal("0.1"))
    assert ladder.oversize == ()


@pytest.mark.parametrize("count", [5, 64, 65, 1000])
def test_thinning_keeps_the_order_and_both_ends(count):
    kept = thinned(list(range(count)), 64)
    assert kept == sorted(set(kept))
    assert (len(kept), kept[0], kept[-1]) == (min(count, 64), 0, count - 1)


def test_a_host_stays_on_where_mend_brings_a_vm_to_its_agent():
    rules = (Rule("agent", "agent", (0,), ()),)
    fleet = fleet_of([0.1] * 3, [0, 1, 2], rules=rules, together=(Group("t", (0, 1)),), mend=True)
    assert ladder_of(fleet).rungs[-1].freed == (1, 2)


def test_an_agent_outside_its_allowed_hosts_cannot_be_mended():
    rules = (Rule("agent", "agent", (0,), ()), Rule("allowed", "a", (0,), (1,)))
    assert not ladder_of(fleet_of([0.1] * 2, [0, 1], rules=rules, mend=True)).rungs


def test_a_cluster_of_agents_alone_keeps_one_host():
    assert freed(ladder_of(fleet_of([0.1] * 2, [0, 1], rules=(Rule("agent", "agent", (0, 1), ()),)))) == 1
