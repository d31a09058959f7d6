"""How rungs are found: they keep every rule, pack well, and say what stopped the next host from going."""

from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from cara_audit.engine.ladder.choice import thinned
from cara_audit.engine.placement.necessary import NoWayError
from cara_audit.engine.stages.ladder import find_ladder
from cara_audit.protocol.fleet import Allowed, Closed, Fleet, Group, Inventory, Limit, Placement
from tests.engine import inventories
from tests.engine.inventories import UNIT


def ladder_of(fleet, **keys):
    recorded, bank = inventories.established(fleet, "fleet", budget=Decimal("0.2"), **keys)
    return find_ladder(recorded, bank("search").whole())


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


def hosts_left(ladder):
    return [len(set(rung.action)) for rung in ladder.rungs]


def test_every_rung_of_a_random_inventory_keeps_every_rule_at_every_step():
    rungs = 0
    for seed in range(60):
        fleet = inventories.ruled_fleet(
            seed, vms=12, hosts=6, slack=14, failover=seed % 2 == 0, mend=seed % 5 == 0
        )
        fleet = replace(fleet, loads=fleet.loads // 3)
        max_moves = 6 if seed % 4 == 3 else None
        try:
            ladder = ladder_of(fleet, **({"max_moves": max_moves} if max_moves else {}))
        except NoWayError:
            continue
        counts = [len(rung.freed) for rung in ladder.rungs]
        assert counts == sorted(set(counts))
        for rung in ladder.rungs:
            rungs += 1
            assert inventories.carry_out(fleet, rung.moves) == rung.action
            assert rung.freed and not set(rung.freed) & set(rung.action)
            assert len({vm for vm, _ in rung.moves}) <= (max_moves or 12)
            for lost in set(rung.action) if fleet.inventory.failover else ():
                targets = {vm: rung.restarts[vm] for vm in inventories.restarting(fleet, rung.action, lost)}
                assert inventories.can_restart(fleet, rung.action, lost, targets)
    assert rungs > 40


SIX = [0, 1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("fleet", "keys", "left", "reason"),
    [
        (fleet_of([0.3] * 6, SIX), {}, 2, "load"),
        (fleet_of([0.1] * 6, SIX), {}, 1, "hosts"),
        (fleet_of([0.1] * 6, SIX, limits=memory([8] * 6, [4] * 6)), {}, 3, "limit"),
        (fleet_of([0.1] * 6, SIX, limits=memory([8] * 6, [4] * 6), failover=True), {}, 4, "failover"),
        (fleet_of([0.1] * 6, SIX, apart=(Group("x", (0, 1, 2, 3)),)), {}, 4, "rule"),
        (fleet_of([0.1] * 6, SIX, pinned=(0, 1)), {}, 2, "rule"),
        (fleet_of([0.1] * 6, SIX, clusters=tuple("aaabbb")), {}, 2, "rule"),
        (fleet_of([0.1] * 6, SIX), {"max_moves": 2}, 4, "moves"),
    ],
)
def test_the_ladder_ends_at_the_fewest_hosts_and_names_the_obstacle(fleet, keys, left, reason):
    ladder = ladder_of(fleet, **keys)
    assert hosts_left(ladder) == list(range(5, left - 1, -1))
    assert ladder.stop.reason == reason
    assert len(ladder.rungs[-1].moves) == 6 - left


def test_vms_that_peak_at_different_times_share_a_host():
    day = np.tile([0.7, 0.1], 40)
    (*_, last) = ladder_of(fleet_of([day, day, 0.8 - day, 0.8 - day], [0, 1, 2, 3])).rungs
    assert len(set(last.action)) == 2
    assert last.action[0] != last.action[1] and last.action[2] != last.action[3]


def test_the_small_hosts_go_and_the_large_one_stays():
    capacities = (UNIT // 4, UNIT, UNIT // 4, UNIT // 4)
    ladder = ladder_of(fleet_of([0.1] * 7, [0, 0, 1, 2, 2, 3, 3], capacities=capacities))
    assert set(ladder.rungs[-1].action) == {1}


def test_under_a_limit_on_moves_the_hosts_with_fewest_vms_go():
    capacities = (UNIT // 2, UNIT, UNIT, UNIT)
    fleet = fleet_of([0.02] * 8, [0, 0, 1, 2, 3, 3, 3, 3], capacities=capacities)
    assert ladder_of(fleet, max_moves=2).rungs[-1].freed == (1, 2)


def test_relief_that_the_budget_does_not_need_leaves_the_moves_to_free_a_host():
    spiky = np.where(np.arange(80) % 5 == 0, 0.6, 0.45)
    loads = [spiky, spiky, *[np.full(80, 0.1)] * 3]
    ladder = ladder_of(fleet_of(loads, [0, 0, 1, 2, 3], kind="history"), max_moves=1)
    assert hosts_left(ladder) == [3]


def test_a_vm_steps_aside_so_that_a_host_can_go():
    fleet = fleet_of([0.01] * 5, [0, 1, 1, 2, 2], limits=memory([10] * 3, [6, 4, 3, 4, 3]))
    assert hosts_left(ladder_of(fleet)) == [2]


def test_a_fleet_that_lacks_failover_gains_it_on_the_way():
    homes = [0, *(host for host in range(1, 8) for _ in range(3))]
    fleet = fleet_of([0.01] * 22, homes, limits=memory([10] * 8, [8] + [1] * 21), failover=True)
    assert not inventories.survives(fleet, homes, 0)
    assert hosts_left(ladder_of(fleet))[-1] == 4


def test_an_empty_host_goes_with_no_move_but_a_closed_one_is_not_counted():
    fleet = fleet_of([0.6, 0.6], [0, 1], hosts=4, closed=(Closed("offline", (3,), holds=True),))
    (rung,) = ladder_of(fleet).rungs
    assert (rung.freed, rung.moves) == ((2,), ())


def test_the_only_host_that_a_misplaced_vm_may_use_stays():
    fleet = fleet_of([0.1] * 6, [0, 0, 0, 1, 1, 2], allowed=(Allowed("gpu", (0,), (2,)),))
    assert set(ladder_of(fleet).rungs[-1].action) == {2}


def test_a_drained_host_goes_first():
    ladder = ladder_of(fleet_of([0.1] * 7, [0, 0, 0, 0, 1, 2, 3], drained=(0,)))
    assert ladder.rungs[0].freed == (0,)
    assert hosts_left(ladder) == [3, 2, 1]


def test_overload_that_cannot_be_cured_does_not_end_a_ladder_on_a_history():
    spiky = np.where(np.arange(80) % 10 == 0, 1.5, 0.1)
    loads = [spiky, *[np.full(80, 0.3)] * 4]
    assert hosts_left(ladder_of(fleet_of(loads, [0, 1, 2, 3, 4], kind="history")))[-1] <= 3


@pytest.mark.parametrize("count", [5, 8, 9, 40, 1000])
def test_thinning_keeps_the_order_and_both_ends(count):
    kept = thinned(list(range(count)), 8)
    assert kept == sorted(set(kept))
    assert (len(kept), kept[0], kept[-1]) == (min(count, 8), 0, count - 1)
