"""Failover, held against brute force."""

from collections import Counter
from dataclasses import replace

import numpy as np

from cara_audit.engine.placement import failover
from cara_audit.engine.placement.rules import Rules
from cara_audit.protocol.fleet import Inventory, Limit
from tests.engine.inventories import can_restart, on, restarting, ruled_fleet, rules_of, survives


def memory(hosts, vms):
    return replace(Inventory.alike(len(hosts)), limits=(Limit("memory", "", 0, tuple(hosts), tuple(vms)),))


def assert_valid(fleet, action, restarts):
    for lost in set(action):
        vms = restarting(fleet, action, lost)
        assert can_restart(fleet, action, lost, {vm: restarts[vm] for vm in vms})
        assert all(restarts[vm] == lost for vm in on(action, lost) if vm not in vms)


def test_the_hosts_that_cannot_be_lost_are_those_that_brute_force_finds():
    seen = Counter()
    for seed in range(150):
        fleet = ruled_fleet(seed, vms=11, scenes=1, slack=seed % 12)
        rules, action = rules_of(fleet), fleet.placement.action
        expected = [lost for lost in sorted(set(action)) if not survives(fleet, action, lost)]
        assert [failure.host for failure in failover.failures(rules, action)] == expected
        for restarts in (
            failover.restarts(rules, action),
            failover.spread_restarts(rules, action, np.arange(11)),
        ):
            assert (restarts is None) == bool(expected)
            if restarts:
                assert_valid(fleet, action, restarts)
        seen[bool(expected)] += 1
    assert min(seen.values()) > 30


def test_restarts_that_are_kept_up_to_date_stay_valid():
    seen = Counter()
    for seed in range(60):
        fleet, rng = ruled_fleet(seed, vms=11, scenes=1, slack=7), np.random.default_rng(seed)
        rules, action = rules_of(fleet), np.array(fleet.placement.action)
        reserve = failover.Reserve(rules)
        for _ in range(15 if reserve.follows(action) else 0):
            trial = action.copy()
            trial[rng.integers(11)] = rng.integers(5)
            follows = reserve.follows(trial)
            assert follows == (not failover.blocked(rules, trial))
            seen[follows] += 1
            action = trial if follows else action
            assert_valid(fleet, action.tolist(), reserve.hosts.tolist())
    assert min(seen[False], seen[True]) > 20


def test_the_rule_takes_the_first_hosts_and_the_commitment_the_least_loaded():
    action = (0, 0, 1, 2, 3)
    rules = Rules(memory([9] * 4, [1] * 5), action, 0)
    assert failover.restarts(rules, action) == (1, 1, 0, 0, 0)
    assert failover.spread_restarts(rules, action, np.array([3, 3, 9, 2, 1])) == (3, 2, 3, 3, 2)


def test_a_failure_names_the_host_and_the_vms_that_find_no_place():
    action = (0, 1, 1, 2)
    assert failover.blocked(Rules(memory([9, 20, 9], [5, 8, 1, 5]), action, 0), action) == failover.Blocked(
        1, (1, 2)
    )
    assert failover.blocked(Rules(memory([9, 20, 6], [5, 3, 3, 5]), action, 0), action) == failover.Blocked(
        1, (2,)
    )


def test_the_rule_gives_up_after_its_tries():
    # The first host that fits the VM of 3 is the wrong one, and every order of the others is tried first.
    def found(others):
        rooms = [40, 4, *[2] * others, 3]
        sizes = [3, *[2] * (others + 2), *[0] * (others + 2)]
        action = (*[0] * (others + 3), *range(1, others + 3))
        pinned = tuple(range(others + 3, len(action)))
        return failover.restarts(Rules(replace(memory(rooms, sizes), pinned=pinned), action, 0), action)

    assert found(3) and not found(7)
