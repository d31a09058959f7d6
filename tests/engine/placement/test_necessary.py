"""Necessary moves, held against brute force; and the refusal of those that cannot be made."""

import itertools
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from cara_audit.engine.placement.breaches import Breaches
from cara_audit.engine.placement.drain import evacuation
from cara_audit.engine.placement.necessary import NoWayError, reference
from cara_audit.engine.placement.soundness import is_sound
from cara_audit.errors import InputError
from cara_audit.protocol.fleet import Allowed, Closed, Group, Partition, Widths
from tests.engine.inventories import (
    carry_out,
    plain_order,
    rules_of,
    small_fleet,
    strain_of,
    survives,
    tight_fleet,
)


def fewest_moves(rules):
    """Of any sound action, by brute force."""
    actions = np.array(list(itertools.product(np.flatnonzero(~rules.drained), repeat=len(rules.homes))))
    for host in range(rules.hosts):
        here = actions == host
        judged = (here & (actions != rules.homes)).any(axis=1) | rules.inventory.mend
        actions = actions[~(judged & (here @ rules.sizes > rules.room[host]).any(axis=1))]
    actions = actions[np.argsort((actions != rules.homes).sum(axis=1), kind="stable")]
    return next((rules.moves(action) for action in actions if is_sound(rules, action, None)), None)


@pytest.mark.parametrize(("failover", "slack"), [(False, 3), (True, 14)])
def test_they_are_found_whenever_they_exist_and_are_the_fewest(failover, slack):
    seen = Counter()
    for seed in range(24):
        fleet = tight_fleet(seed, 7, 4, slack + seed % 3, failover=failover)
        rules, strain = rules_of(fleet), strain_of(fleet)
        fewest = fewest_moves(rules)
        if fewest is None:
            with pytest.raises(NoWayError):
                reference(rules, strain, None)
            continue
        action = reference(rules, strain, None)
        assert rules.moves(action) == fewest
        assert carry_out(fleet, plain_order(fleet, action)) == action
        assert not failover or all(survives(fleet, action, lost) for lost in set(action))
        seen[action == evacuation(rules, strain.weights)] += 1
    assert min(seen[False], seen[True]) > 2


@pytest.mark.parametrize(("seed", "failover"), [(0, False), (2, False), (3, True)])
def test_a_larger_tight_fleet_has_no_needless_move(seed, failover):
    fleet = tight_fleet(seed, 40, 8, 12 if failover else 3, failover=failover)
    rules = rules_of(fleet)
    action = np.array(reference(rules, strain_of(fleet), None))
    assert is_sound(rules, action, None)
    away = [bundle for bundle in rules.home_bundles() if action[bundle[0]] != rules.homes[bundle[0]]]
    assert away
    for bundle in away:
        assert not is_sound(rules, np.where(np.isin(np.arange(40), bundle), rules.homes, action), None)


def test_many_small_vms_make_way_for_a_large_one():
    fleet = small_fleet([10, 10, 9, 10], [[10], [1] * 8, [1], [10]], drained=(0,))
    assert reference(rules_of(fleet), strain_of(fleet), None) == (1, *[2] * 9, 3)


def test_a_mended_vm_goes_where_there_is_headroom():
    fleet = small_fleet(
        [9] * 4,
        [[1, 1], [1], [1], [1]],
        [0.25, 0.25, 0.45, 0.1, 0.35],
        apart=(Group("x", (0, 1)),),
        mend=True,
    )
    assert reference(rules_of(fleet), strain_of(fleet), None)[:2] in [(2, 0), (0, 2)]


FLEET = small_fleet([8, 8, 8], [[4, 2], [4], [3]])
DRAIN = {"drained": (0,)}
PAIR = (Group("x", (0, 1)),)


def breaches(fields, consolidating=False):
    fleet = replace(FLEET, inventory=replace(FLEET.inventory, **fields))
    return Breaches(rules_of(fleet), fleet, fleet.placement, consolidating)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        (
            DRAIN | {"allowed": (Allowed("gpu", (0,), (0, 1)),), "closed": (Closed("off", (1,), True),)},
            "cannot drain 'h0': no host can take 'vm0' .*'h1': closed by 'off'; 'h2': not allowed by 'gpu'",
        ),
        (
            {"mend": True, "allowed": (Allowed("gpu", (0,), (1,)),), "pinned": (0,)},
            "'h1', 'h2': it is pinned; 'h0': not allowed by 'gpu'",
        ),
        (DRAIN | {"widths": Widths((8, 4, 4), (8, 1, 1, 1))}, "'vm0' .*'h1', 'h2': fewer CPUs"),
        (DRAIN | {"within": (Partition("pool", ("a", "b", "b")),)}, "'h1', 'h2': in another 'pool'"),
        (
            DRAIN | {"together": PAIR, "pinned": (2, 3)},
            "no room was found for 'vm0', 'vm1'.* take 6.* at most 5",
        ),
        (DRAIN | {"failover": True}, "need 13 of memory.* would have 8 .*leave out --failover"),
        ({"mend": True, "apart": PAIR, "together": PAIR}, "cannot mend .*'vm0', 'vm1' must be both"),
        ({"mend": True, "apart": PAIR, "pinned": (0, 1)}, "'vm0', 'vm1' share 'h0' but must be apart"),
        ({"mend": True, "apart": (Group("x", (0, 1, 2, 3)),)}, "cannot mend .*'vm0', 'vm1' share 'h0'"),
        (
            {"mend": True, "together": (Group("x", (0, 2)),), "pinned": (0, 2)},
            "'vm0', 'vm2' together.*pinned",
        ),
    ],
)
def test_the_impossible_is_refused_with_its_names(fields, cause):
    with pytest.raises(InputError, match=cause):
        breaches(fields).check_drain(strain_of(FLEET), None)


def test_a_consolidation_is_told_of_its_own_option():
    with pytest.raises(InputError, match=r"cannot drain 'h0'.*give --no-failover"):
        breaches(DRAIN | {"failover": True}, consolidating=True).check_drain(strain_of(FLEET), None)


def test_too_few_moves_are_refused():
    with pytest.raises(InputError, match=r"mending the placement takes 2 moves.*--max-moves is 1"):
        fields = {"mend": True, "allowed": (Allowed("x", (0, 1), (1, 2)),)}
        breaches(fields).check_drain(strain_of(FLEET), 1)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"allowed": (Allowed("gpu", (0,), (0, 1)),)}, r"'vm0' may not be on 'h2' \(not allowed by 'gpu'\)"),
        ({"closed": (Closed("off", (2,), False),)}, "closed by 'off'"),
        ({"closed": (Closed("off", (0,), True),)}, "its host is closed"),
        ({"widths": Widths((8, 8, 4), (8, 1, 1, 1))}, "fewer CPUs"),
        (
            {"apart": (Group("x", (0, 2)),), "zones": Partition("room", ("a", "b", "b"))},
            "'vm0', 'vm2' share the 'room' 'b' but must be apart",
        ),
        ({"mend": True, "together": (Group("x", (1, 2)),)}, "it parts 'vm1', 'vm2'"),
        (
            {"failover": True, "allowed": (Allowed("x", (0, 3), (1, 2)),)},
            "if 'h2' were lost, 'vm3' could not",
        ),
    ],
)
def test_a_candidate_is_held_to_every_rule(fields, cause):
    breaches({}).check_candidate((2, 0, 1, 2))
    with pytest.raises(InputError, match=cause):
        breaches(fields).check_candidate((2, 0, 1, 2))
