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
    [lost] = restarts.lost
    targets = {
        vm: host for vm, host in zip(on(action, lost), restarts.hosts, strict=True) if host is not None
    }
    assert list(targets) == restarting(fleet, action, lost)
    assert can_restart(fleet, action, lost, targets)


def test_the_hosts_that_cannot_be_lost_are_those_that_brute_force_finds():
    seen = Counter()
    for seed in range(150):
        fleet = ruled_fleet(seed, vms=11, scenes=1, slack=seed % 12)
        rules, action = rules_of(fleet), fleet.placement.action
        expected = [lost for lost in sorted(set(action)) if not survives(fleet, action, lost)]
        assert [failure.host for failure in failover.failures(rules, action)] == expected
        listed = failover.spread_restarts(rules, action, np.arange(11))
        assert [restarts.lost for restarts in listed] == [(host,) for host in sorted({*action} - {*expected})]
        for restarts in listed:
            assert_valid(fleet, action, restarts)
        seen.update(host in expected for host in set(action))
    assert min(seen[False], seen[True]) > 100


def test_restarts_that_are_kept_up_to_date_agree_with_the_rule():
    seen = Counter()
    for seed in range(30):
        fleet, rng = ruled_fleet(seed, vms=11, scenes=1, slack=7), np.random.default_rng(seed)
        rules, action = rules_of(fleet), np.array(fleet.placement.action)
        insured = failover.survivable(rules, action)
        reserve = failover.Reserve(rules, insured)
        for _ in range(15):
            trial = action.copy()
            trial[rng.integers(11)] = rng.integers(5)
            follows = reserve.follows(trial)
            assert follows == (not failover.blocked(rules, trial, insured))
            seen[follows] += 1
            action = trial if follows else action
    assert min(seen[False], seen[True]) > 20


def test_restarts_go_to_the_least_loaded_hosts():
    action = (0, 0, 1, 2, 3)
    listed = failover.spread_restarts(
        Rules(memory([9] * 4, [1] * 5), action, 0), action, np.array([3, 3, 9, 2, 1])
    )
    assert [restarts.hosts for restarts in listed] == [(3, 2), (3,), (3,), (2,)]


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
        sizes = [3, *[2] * (others + 2)]
        action = (0,) * len(sizes)
        return not failover.blocked(Rules(memory(rooms, sizes), action, 0), action)

    assert found(3) and not found(7)
