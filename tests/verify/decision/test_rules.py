"""Rules, orders of moves, necessary moves and failover, against a literal reading of docs/mathematics.md."""

import random
from collections import Counter
from itertools import combinations, product

import numpy as np
import pytest

from cara_audit.account.terms import worded
from cara_audit.verify.decision import placing
from cara_audit.verify.decision.evacuation import evacuate
from cara_audit.verify.decision.failover import false_restart, stranded
from cara_audit.verify.decision.moves import illegal_move, order_of_moves, unsafe_move
from cara_audit.verify.decision.necessary import needless_move, unsound
from cara_audit.verify.decision.rules import Layout
from cara_audit.verify.record.entries import Restarts
from cara_audit.verify.record.registration import Group, HostRule, Limit, Partition
from tests.verify.literal import Page, equal_hosts, joined, moved, random_rules, some_of


def inventory_of(room, sizes, **given):
    hosts = len(room)
    limits = (Limit("memory", "GiB", 1, tuple(room), tuple(sizes)),)
    return equal_hosts(hosts, limits=limits, **given)


def rules_for(home, room, sizes, **given):
    return Page(inventory_of(room, sizes, **given), home).rulebook()


def random_page(rng, slack, drain=False, **given):
    """A small inventory, tight enough for stops and dead ends. Each host has one of `slack` to spare."""
    hosts = rng.randint(3, 5)
    vms = rng.randint(4, 9) + 4 * drain
    home = rng.choices(range(hosts), k=vms)
    sizes = rng.choices([1, 2, 3, 4], k=vms)
    room = [max(int(held) + rng.choice(slack), 0) for held in np.bincount(home, sizes, hosts)]
    drained = some_of(rng, hosts, rng.randint(1, 2)) if drain else ()
    for vm in range(vms):  # just enough room, so that a wrong first choice is a dead end
        if home[vm] in drained:
            room[rng.choice([h for h in range(hosts) if h not in drained])] += sizes[vm]

    def groups(most):
        return tuple(Group(str(k), some_of(rng, vms, rng.randint(2, 3))) for k in range(rng.randint(0, most)))

    inventory = inventory_of(
        room,
        sizes,
        clusters=tuple(rng.choices("aaaaaaab", k=hosts)),
        capacities=tuple(rng.choices([2**43, 2**44], k=hosts)),
        drained=drained,
        apart=groups(2),
        together=groups(2),
        **random_rules(rng, home, hosts, drained) | given,
    )
    return Page(inventory, home, rng.choice([0, 0, 4]), rng.choice([None, None, 3]))


def step(rng, page, action):
    """Two VMs change places, or one moves."""
    a, b = rng.sample(page.vms, 2)
    if rng.random() < 0.3:
        return moved(action, [a], rng.choice(page.hosts))
    return moved(moved(action, [a], action[b]), [b], action[a])


def test_rules_and_orders_follow_the_page():
    seen = Counter()
    for seed in range(300):
        rng = random.Random(seed)
        page = random_page(rng, [-1, 0, 0, 1, 3, 5], mend=seed % 5 == 0)
        rules = page.rulebook()
        assert any(rules.breaches_of(page.home)) == page.has_breach(page.home)
        legal = [page.legal(page.home, vm, host) for vm, host in product(page.vms, page.hosts)]
        assert Layout(rules, page.home).frozen() == (not any(legal))
        action = page.home
        for _ in range(15):
            goal = step(rng, page, action)
            assert (rules.fault(goal) is None) == page.keeps(goal)
            moves = order_of_moves(rules, goal)
            assert moves == page.order(goal)
            if moves:
                assert unsafe_move(rules, moves, goal) is None
                seen["stop" if len(moves) > rules.moves(goal) else "direct"] += 1
            elif moves is None:
                seen["stuck" if page.keeps(goal) else "broken"] += 1
            if page.keeps(goal):
                action = goal
    assert min(seen[case] for case in ("stop", "direct", "stuck", "broken")) >= 5, seen


def test_evacuations_follow_the_page(monkeypatch):
    seen = Counter()
    for seed in range(800):
        rng = random.Random(seed)
        page = random_page(rng, [0], drain=True)
        weights = rng.choices(range(4), k=len(page.vms))
        expected, spare = page.evacuate(weights)
        monkeypatch.setattr(placing, "SPARE_TRIES", spare if expected else 1000)
        assert evacuate(page.rulebook(), np.array(weights)) == expected
        if expected is None:
            seen["none"] += 1
        elif spare:
            monkeypatch.setattr(placing, "SPARE_TRIES", spare - 1)
            assert evacuate(page.rulebook(), np.array(weights)) is None
            seen["backtracked"] += 1
        else:
            seen["direct"] += 1
    assert min(seen[case] for case in ("none", "backtracked", "direct")) >= 5, seen


def test_the_search_for_restarts_follows_the_page(monkeypatch):
    seen = Counter()
    for seed in range(300):
        page = random_page(random.Random(seed), [-1, 2, 3, 4, 5, 6])
        rules = page.rulebook()
        found = {host: page.restart(page.home, (host,)) for host in page.hosts}
        for allowed in (0, 1, 1000):
            monkeypatch.setattr(placing, "SPARE_TRIES", allowed)
            lost = [host for host, (restarts, spare) in found.items() if restarts is None or spare > allowed]
            assert stranded(rules, page.home) == lost
        seen["backtracked"] += any(spare for _, spare in found.values())
        seen["stranded" if lost else "survives"] += 1
    assert len(seen) == 3 and min(seen.values()) >= 3, seen


def test_restarts_after_any_loss_follow_the_page():
    seen = Counter()
    for seed in range(100):
        rng = random.Random(seed)
        page = random_page(rng, [-1, 3, 6, 9], drain=seed % 4 == 0)
        layout = Layout(page.rulebook())
        for lost in (*combinations(page.hosts, 1), some_of(rng, len(page.hosts), 2)):
            if (restarts := page.restart(page.home, lost)[0]) is None:
                continue
            assert false_restart(layout, restarts) is None
            for k, host in product(range(len(restarts.hosts)), [None, *page.hosts]):
                other = Restarts(lost, moved(restarts.hosts, [k], host))
                fault = false_restart(layout, other)
                assert (fault is None) == page.are_restarts(page.home, other)
                seen[fault and fault.partition(", ")[2]] += 1
    assert len(seen) == 13, seen  # each fault, and none


@pytest.mark.parametrize("hosts", [(), (1, 1), (-1,), (2,)])
def test_restarts_give_one_real_host_for_each_vm(hosts):
    layout = Layout(rules_for([0], [9, 9], [1]))
    assert false_restart(layout, Restarts((0,), (1,))) is None
    assert false_restart(layout, Restarts((0,), (1,)), barred={1})
    assert false_restart(layout, Restarts((0,), hosts))


def test_one_layout_judges_each_cluster_as_the_whole_is_judged():
    seen = Counter()
    for seed in range(200):
        rng = random.Random(seed)
        page = random_page(rng, [-1, 3, 5, 9], mend=seed % 2 == 0)
        rules = page.rulebook()
        layout = Layout(rules)
        for _ in range(4):
            vm, host = rng.choice(page.vms), rng.choice(page.hosts)
            assert (illegal_move(layout, [(vm, host)]) is None) == page.legal(page.home, vm, host)
            faults = [layout.fault(members) for members in rules.members.values()]
            assert (not any(faults)) == page.keeps(moved(page.home, [vm], host))
            seen[tuple(map(bool, faults))] += 1
            layout.reset()
    assert min(seen[case] for case in product([False, True], repeat=2)) >= 5, seen


def test_partners_in_two_clusters_are_a_breach_of_both():
    rules = rules_for([0, 1], [9, 9], [1, 1], clusters=("a", "b"), together=(Group("x", (0, 1)),), mend=True)
    assert all(Layout(rules).fault(members) for members in rules.members.values())


def test_sound_actions_and_needless_moves_follow_the_page():
    seen = Counter()
    for seed in range(200):
        rng = random.Random(seed)
        page = random_page(rng, [-2, 4, 6, 9], mend=True, failover=("none", "kept", "full")[seed % 3])
        rules = page.rulebook()
        bundles = joined(page.vms, page.bundled)
        for _ in range(12):
            action = step(rng, page, page.home)
            assert (unsound(rules, action) is None) == page.sound(action)
            if page.sound(action):
                others = {moved(action, vms, page.home[min(vms)]) for vms in bundles} - {action}
                needless = any(map(page.sound, others))
                assert (needless_move(rules, action) is not None) == needless
                seen[needless, action == page.home] += 1
    assert min(seen[True, False], seen[False, False]) >= 5, seen


def test_a_repair_keeps_the_restart_room_that_its_reference_has():
    seen = Counter()
    for seed in range(150):
        rng = random.Random(seed)
        page = random_page(rng, [1, 3, 4, 6], failover="kept")
        rules = page.rulebook()
        excused = stranded(rules, page.home)
        for action in filter(page.sound, (step(rng, page, page.home) for _ in range(8))):
            sound = unsound(rules, action, excused) is None
            assert sound == page.sound(action, page.home)
            seen[sound, bool(stranded(rules, action))] += 1
    assert len(seen) == 3 and min(seen.values()) >= 5, seen


def test_a_stop_leaves_its_zone_if_only_that_unblocks():
    """Two replicas change rooms. The first free host is in the first one's own room."""
    zones = Partition("room", ("a", "b", "a", "c"))
    rules = rules_for([0, 1], [9] * 4, [1, 1], apart=(Group("db", (0, 1)),), zones=zones)
    assert order_of_moves(rules, (1, 0)) == ((0, 3), (1, 0), (0, 1))


def test_an_evacuation_may_use_a_zone_that_a_rival_has_left():
    zones = Partition("room", ("a", "a", "b"))
    rules = rules_for([0, 0], [9] * 3, [1, 1], drained=(0,), apart=(Group("db", (0, 1)),), zones=zones)
    assert evacuate(rules, np.array([2, 1])) == (2, 1)


@pytest.mark.parametrize(
    ("moves", "fault"),
    [
        (((0, 2), (1, 0), (0, 1)), None),
        (
            ((0, 1), (1, 0)),
            "after move 1, 'vm0' is on 'h1', which is then over its memory: 16 GiB of 8.5 GiB",
        ),
        (((0, 2), (1, 0)), "the moves do not take 'vm0' to its host"),
        (((0, 0),), "move 1 takes no VM to another host"),
        (((-1, 2),), "move 1 takes no VM to another host"),
        (((0, 2), (1, 0), (0, 1), (0, 2)), "move 4 is the third of 'vm0'"),
    ],
)
def test_a_swap_between_full_hosts_needs_a_stop(moves, fault):
    rules = rules_for([0, 1], [85, 85, 85], [80, 80])
    assert unsafe_move(rules, moves, (1, 0)) == fault
    assert (order_of_moves(rules, (1, 0)) == moves) == (fault is None)


def test_a_vm_that_ends_at_home_does_not_move():
    assert unsafe_move(rules_for([0], [9, 9], [1]), ((0, 1), (0, 0)), (0,)) == "'vm0' moves, but ends at home"


def test_what_the_placement_breaks_is_named_and_may_stay():
    labels = {"apart": (Group("fw", (0, 1)),), "together": (Group("shop", (1, 2)),)}
    gpu = HostRule("allowed", "gpu", (2,), (0,))
    rules = rules_for([0, 0, 1], [100, 100], [60, 60, 10], rules=(gpu,), **labels)
    assert [worded(breach) for breach in rules.breaches_of(rules.placement)] == [
        "Host 'h0' is over its memory: it holds 12 GiB of 10 GiB.",
        "VMs 'vm0', 'vm1' share host 'h0', against apart 'fw'.",
        "The VMs of together 'shop' are on 'h0', 'h1'.",
        "VM 'vm2' is on 'h1', which is not one of its allowed hosts.",
    ]
    assert rules.fault((0, 0, 1)) is None
    assert "over its memory" in rules.fault((0, 0, 0))
