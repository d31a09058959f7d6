"""The order in which moves are given out, held against brute force."""

import itertools
from collections import Counter
from dataclasses import replace

import numpy as np

from cara_audit.engine.placement.ordering import careful_order, order_like, order_of_moves
from cara_audit.protocol.fleet import Group
from tests.engine.inventories import UNIT, carry_out, ruled_fleet, rules_of, small_fleet, strain_of, welcome


def ruled_plans(count):
    """Fleets with rules, each with an action that keeps them."""
    for seed in range(count):
        fleet, rng = ruled_fleet(seed, scenes=8, slack=seed % 4), np.random.default_rng(seed)
        rules, action = rules_of(fleet), np.array(fleet.placement.action)
        for _ in range(150):
            trial, pair = action.copy(), rng.choice(len(action), 2, replace=False)
            trial[pair] = action[pair[::-1]] if rng.random() < 0.7 else rng.integers(5, size=2)
            trial = trial[rules.leaders]
            action = trial if rules.kept_by(trial) else action
        if rules.kept_by(action):
            yield fleet, tuple(action.tolist())


def shuffled_plan(seed, movers=6):
    """Four busy hosts with a little memory to spare, between which some VMs trade places."""
    rng = np.random.default_rng(seed)
    fleet = small_fleet(
        [3 + k for k in rng.integers(1, 4, 4).tolist()], [[1] * 3] * 4, together=(Group("x", (0, 1)),)
    )
    loads = rng.uniform(0.1, 0.4, (12, 1)) * rng.uniform(0.4, 1.6, (12, 40))
    action = np.array(fleet.placement.action)
    chosen = [0, *rng.choice(np.arange(2, 12), movers - 2, replace=False)]
    action[chosen] = rng.permutation(action[chosen])
    action[1] = action[0]
    return replace(fleet, loads=(loads * UNIT).astype(np.int64)), tuple(action.tolist())


def overloads(strain, where):
    loads = np.equal.outer(range(len(strain.capacities)), where) @ strain.series
    return (loads > strain.capacities[:, None]).sum(axis=1).max()


def adjacent(moves, vms):
    turns = [turn for turn, (vm, _) in enumerate(moves) if vm in vms]
    return not turns or turns[-1] - turns[0] < len(turns)


def is_good(fleet, strain, action, moves):
    """Whether it is legal, keeps the group adjacent, and is never worse than at its start or its end."""
    where = list(fleet.placement.action)
    bar = max(overloads(strain, where), overloads(strain, action))
    for vm, host in moves if adjacent(moves, (0, 1)) else ():
        where[vm] = host
        if not welcome(fleet, where, vm) or overloads(strain, where) > bar:
            return False
    return tuple(where) == action


def test_a_good_order_is_found_whenever_there_is_one():
    seen = Counter()
    for seed in range(200):
        fleet, action = shuffled_plan(seed)
        rules, strain = rules_of(fleet), strain_of(fleet)
        moves = [(vm, host) for vm, host in enumerate(action) if host != fleet.placement.action[vm]]
        if rules.kept_by(action):
            exists = any(is_good(fleet, strain, action, order) for order in itertools.permutations(moves))
            ours = careful_order(rules, action, strain)
            assert exists == (len(ours) == len(moves) and is_good(fleet, strain, action, ours))
            seen[exists, is_good(fleet, strain, action, order_of_moves(rules, action))] += 1
    assert min(seen[True, False], seen[False, False]) > 5


def test_it_is_legal_and_fails_only_where_the_fixed_rule_does():
    seen = Counter()
    for fleet, action in ruled_plans(60):
        rules = rules_of(fleet)
        moves = careful_order(rules, action, strain_of(fleet))
        if moves is None:
            assert order_of_moves(rules, action) is None
            continue
        assert carry_out(fleet, moves) == action
        assert all(action[vm] != rules.homes[vm] for vm, _ in moves)
        assert max(Counter(vm for vm, _ in moves).values(), default=0) <= 2
        seen[len(moves) > rules.moves(action)] += 1
    assert min(seen[False], seen[True]) > 3


def test_a_group_stops_as_one_and_is_parted_only_if_no_host_can_hold_it():
    groups = (Group("x", (0, 2)), Group("y", (3, 5)))

    def order(lobby):
        fleet = small_fleet([3, 3, lobby], [[1] * 3, [1] * 3], together=groups)
        moves = careful_order(rules_of(fleet), (1, 0, 1, 0, 1, 0), strain_of(fleet))
        assert carry_out(fleet, moves) == (1, 0, 1, 0, 1, 0)
        return [vm for vm, _ in moves]

    assert order(2) == [0, 2, 3, 5, 0, 2]
    assert len(order(1)) == 5


def test_an_order_that_was_begun_is_carried_on():
    for fleet, action in ruled_plans(30):
        moves = careful_order(rules_of(fleet), action, strain_of(fleet)) or ()
        where = list(fleet.placement.action)
        for done, (vm, host) in enumerate(moves):
            today = replace(fleet, placement=replace(fleet.placement, action=tuple(where)))
            if rules_of(today).kept_by(action):
                assert order_like(rules_of(today), action, moves) == moves[done:]
            where[vm] = host


def test_an_order_that_is_no_longer_legal_is_followed_as_far_as_it_can_be():
    fleet = small_fleet([9, 1, 9], [[1] * 4, [1]], together=(Group("x", (0, 2)),))
    earlier = ((3, 1), (0, 2), (2, 2), (4, 2), (1, 2))
    assert order_like(rules_of(fleet), (2, 2, 2, 1, 2), earlier) == (*earlier[1:4], (3, 1), (1, 2))
