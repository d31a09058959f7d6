"""Necessary moves, held against brute force; and the refusal of those that cannot be made."""

import itertools
import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from cara_audit.engine.placement.breaches import Breaches
from cara_audit.engine.placement.drain import evacuation
from cara_audit.engine.placement.necessary import NoWayError, reference
from cara_audit.engine.placement.soundness import is_sound
from cara_audit.errors import InputError
from cara_audit.protocol.fleet import Group, Limit, Partition, Rule
from tests.engine.inventories import (
    carry_out,
    pin,
    plain_order,
    rules_of,
    small_fleet,
    strain_of,
    survives,
    tight_fleet,
    within,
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


@pytest.mark.parametrize(("failover", "slack"), [("kept", 3), ("full", 14)])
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
        assert failover != "full" or all(survives(fleet, action, lost) for lost in set(action))
        seen[action == evacuation(rules, strain.weights)] += 1
    assert min(seen[False], seen[True]) > 2


@pytest.mark.parametrize(("seed", "failover"), [(0, "none"), (2, "kept"), (3, "full")])
def test_a_larger_tight_fleet_has_no_needless_move(seed, failover):
    fleet = tight_fleet(seed, 40, 8, 12 if failover == "full" else 3, failover=failover)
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


def breaches(fields):
    fleet = replace(FLEET, inventory=replace(FLEET.inventory, **fields))
    return Breaches(rules_of(fleet), fleet.vms, fleet.placement.hosts)


def allowed(vms, hosts):
    return Rule("allowed", "gpu", vms, hosts)


GPU = allowed((0,), (0, 1))


def refusal(check, *arguments):
    with pytest.raises(InputError) as caught:
        check(*arguments)
    return caught.value


@pytest.mark.parametrize(
    ("fields", "cause", "vms", "named"),
    [
        (
            DRAIN | {"rules": (GPU, Rule("closed", "off", None, (0, 2)))},
            "unplaceable",
            [0],
            "'gpu'.*'off'",
        ),
        (
            {"mend": True, "rules": (allowed((0,), (1,)), pin(0))},
            "unplaceable",
            [0],
            "'gpu'.*pinned",
        ),
        (DRAIN | {"rules": (Rule("width", "8 vCPUs", (0,), (0,)),)}, "unplaceable", [0], "'h1', 'h2'.*CPUs"),
        (DRAIN | {"rules": within((0, 0, 1, 2), "abb")}, "unplaceable", [0, 1], "'pool=a'"),
        (
            DRAIN | {"limits": (Limit("disk", "", 0, (9, 8, 8), (9, 0, 0, 0)),)},
            "unplaceable",
            [0],
            "9 of disk",
        ),
        (DRAIN | {"together": PAIR, "rules": (pin(2, 3),)}, "room", [0, 1], "6 of memory"),
        ({"mend": True, "apart": PAIR, "together": PAIR}, "unplaceable", [0, 1], "together and apart"),
        ({"mend": True, "apart": PAIR, "rules": (pin(0, 1),)}, "room", [0], "'vm0', 'vm1' .*'h0'.*'x'"),
        (
            {"mend": True, "together": (Group("x", (0, 2)),), "rules": (pin(0, 2),)},
            "unplaceable",
            [0, 2],
            "pinned",
        ),
    ],
)
def test_the_impossible_is_refused_with_its_names(fields, cause, vms, named):
    error = refusal(breaches(fields).check_necessary, strain_of(FLEET), None)
    assert (error.code, error.fields["vms"]) == (f"necessary-{cause}", tuple(f"vm{vm}" for vm in vms))
    assert re.search(named, str(error))


def test_more_rivals_than_hosts_cannot_be_mended():
    check = breaches({"mend": True, "apart": (Group("x", (0, 1, 2, 3)),)}).check_necessary
    assert refusal(check, strain_of(FLEET), None).code == "necessary-room"


def test_a_lack_of_full_failover_gives_the_totals():
    breaches(DRAIN | {"failover": "kept"}).check_necessary(strain_of(FLEET), None)
    error = refusal(breaches(DRAIN | {"failover": "full"}).check_necessary, strain_of(FLEET), None)
    assert error.code == "necessary-failover"
    assert re.search("13 of memory.* 8 of memory", str(error))


def test_too_few_moves_are_refused():
    check = breaches({"mend": True, "rules": (allowed((0, 1), (1, 2)),)}).check_necessary
    error = refusal(check, strain_of(FLEET), 1)
    assert (error.code, error.fields["vms"]) == ("necessary-moves", ("vm0", "vm1"))


@pytest.mark.parametrize(
    ("fields", "cause", "named"),
    [
        ({"rules": (GPU,)}, "rules", "'vm0'.*'h2'.*'gpu'"),
        ({"rules": (Rule("closed", "off", None, (0, 1)),)}, "rules", "'off'"),
        ({"rules": (pin(0),)}, "rules", "pinned"),
        ({"rules": (Rule("width", "8 vCPUs", (0,), (0, 1)),)}, "rules", "CPUs"),
        (
            {"apart": (Group("x", (0, 2)),), "zones": Partition("room", tuple("abb"))},
            "rules",
            "'vm0', 'vm2'.*'room'",
        ),
        ({"mend": True, "together": (Group("x", (1, 2)),)}, "rules", "'vm1', 'vm2'"),
        ({"failover": "full", "rules": (allowed((0, 3), (1, 2)),)}, "failover", "'h2'.*'vm3'"),
        ({"failover": "kept", "rules": (allowed((0, 3), (1, 2)),)}, "failover", "'h2'.*'vm3'"),
    ],
)
def test_a_candidate_is_held_to_every_rule(fields, cause, named):
    breaches({}).check_candidate((2, 0, 1, 2))
    error = refusal(breaches(fields).check_candidate, (2, 0, 1, 2))
    assert error.code == f"candidate-{cause}"
    assert re.search(named, str(error))
