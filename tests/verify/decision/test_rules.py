"""The rules, the evacuation and the order of moves, against a literal reading of docs/mathematics.md."""

import random
from collections import Counter
from fractions import Fraction
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest

from cara_audit.verify.decision import evacuation
from cara_audit.verify.decision.moves import order_of_moves, unsafe_move
from cara_audit.verify.decision.rules import Rulebook
from cara_audit.verify.record.registration import Group, Inventory, Limit, Placement


def rules_for(home, room, sizes, most=0, **given):
    hosts = len(room)
    fields = {"capacities": (2**44,) * hosts, "clusters": ("",) * hosts, "drained": (), "pinned": ()}
    fields |= {"limits": (Limit("memory", "GiB", 1, tuple(room), tuple(sizes)),), "apart": (), "together": ()}
    source = SimpleNamespace(vms=tuple(f"vm{k}" for k in range(len(home))))
    placement = Placement(tuple(f"h{k}" for k in range(hosts)), tuple(home))
    settings = SimpleNamespace(max_moves=None, max_vms_per_host=most)
    return Rulebook(source, placement, Inventory(**fields | given), settings)


class Literal:
    """A small random inventory, tight enough for stops and dead ends, and the page's definitions on it."""

    def __init__(self, seed, drain=False):
        self.random = rng = random.Random(seed)
        self.hosts, self.vms = range(rng.randint(3, 5)), range(rng.randint(4, 9) + 4 * drain)
        self.home = [rng.choice(self.hosts) for _ in self.vms]
        self.sizes, self.most = [rng.randint(1, 4) for _ in self.vms], rng.choice([0, 0, 4])
        held = [sum(self.sizes[vm] for vm in self.vms if self.home[vm] == host) for host in self.hosts]
        self.room = [max(size + rng.choice([0] if drain else [-1, 0, 0, 1, 3, 5]), 0) for size in held]
        self.clusters = tuple(rng.choice("aaaaaaab") for _ in self.hosts)
        self.capacities = tuple(rng.choice([2**43, 2**44]) for _ in self.hosts)
        self.drained = tuple(sorted(rng.sample(self.hosts, rng.randint(1, 2)))) if drain else ()
        for vm in self.vms:  # just enough room, so that a wrong first choice is a dead end
            if self.home[vm] in self.drained:
                self.room[rng.choice([h for h in self.hosts if h not in self.drained])] += self.sizes[vm]
        self.pinned = tuple(
            vm for vm in self.vms if rng.random() < 0.08 and self.home[vm] not in self.drained
        )
        self.apart, self.together = (
            tuple(Group(str(k), tuple(sorted(rng.sample(self.vms, rng.randint(2, 3))))) for k in range(count))
            for count in (rng.randint(0, 2), rng.randint(0, 3))
        )
        given = ("capacities", "clusters", "drained", "pinned", "apart", "together")
        self.rules = rules_for(
            self.home, self.room, self.sizes, self.most, **{k: vars(self)[k] for k in given}
        )

    def admits(self, at, vm):
        host = at[vm]
        guests = [other for other in self.vms if at[other] == host]
        return (
            vm not in self.pinned
            and host not in self.drained
            and self.clusters[host] == self.clusters[self.home[vm]]
            and sum(self.sizes[other] for other in guests) <= self.room[host]
            and len(guests) <= (self.most or len(guests))
            and not any(vm in g.vms and other in g.vms for g in self.apart for other in guests if other != vm)
        )

    def partners(self):
        pairs = (pair for group in self.together for pair in combinations(group.vms, 2))
        return [(a, b) for a, b in pairs if self.home[a] == self.home[b]]

    def keeps(self, at):
        return (
            all(self.admits(at, vm) for vm in self.vms if at[vm] != self.home[vm])
            and not set(at) & set(self.drained)
            and all(at[a] == at[b] for a, b in self.partners())
        )

    @staticmethod
    def moved(at, vms, host):
        return [host if vm in vms else old for vm, old in enumerate(at)]

    def order(self, goal):
        def legal(at, vm, host):
            return at[vm] != host and self.admits(self.moved(at, [vm], host), vm)

        def ready(at):
            return [vm for vm in self.vms if legal(at, vm, goal[vm])]

        at, moves = self.home, []
        while self.keeps(goal) and (waiting := [vm for vm in self.vms if at[vm] != goal[vm]]):
            wanted, crowd = {goal[vm] for vm in waiting}, Counter(at[vm] for vm in waiting)
            stoppers = [vm for vm in waiting if at[vm] == self.home[vm] and at[vm] in wanted]
            stops = [(vm, host) for vm in stoppers for host in self.hosts if legal(at, vm, host)]
            direct = [(vm, goal[vm]) for vm in sorted(ready(at), key=lambda vm: crowd[goal[vm]])]
            choices = direct or [(vm, h) for vm, h in stops if ready(self.moved(at, [vm], h))] or stops
            if not choices:
                return None
            moves.append(choices[0])
            at = self.moved(at, choices[0][:1], choices[0][1])
        return tuple(moves) if self.keeps(goal) else None

    def evacuate(self, weights):
        """The evacuation, and the tries that it took."""
        bundles, tries = [{vm} for vm in self.vms if self.home[vm] in self.drained], []
        for pair in self.partners():
            if linked := [bundle for bundle in bundles if bundle & set(pair)]:
                bundles = [bundle for bundle in bundles if bundle not in linked] + [set().union(*linked)]

        def place(at, waiting):
            def open_to(b):
                return [h for h in self.hosts if all(self.admits(self.moved(at, b, h), vm) for vm in b)]

            def fullness(host):
                return Fraction(sum(weights[vm] for vm in self.vms if at[vm] == host), self.capacities[host])

            if not waiting:
                return tuple(at)
            first = min(waiting, key=lambda b: (len(open_to(b)), -sum(weights[vm] for vm in b), min(b)))
            for host in sorted(open_to(first), key=fullness):
                tries.append(host)
                if found := place(self.moved(at, first, host), [b for b in waiting if b != first]):
                    return found
            return None

        return place(self.home, bundles), len(tries) - len(bundles)


def test_rules_and_orders_follow_the_page():
    seen = Counter()
    for seed in range(400):
        page = Literal(seed)
        for _ in range(6):
            goal = list(page.home)
            for _ in range(page.random.randint(1, 2)):
                a, b = page.random.sample(page.vms, 2)
                goal[a], goal[b] = goal[b], goal[a] if page.random.random() < 0.8 else goal[b]
            goal = tuple(goal)
            assert (page.rules.fault(goal) is None) == page.keeps(goal)
            moves = order_of_moves(page.rules, goal)
            assert moves == page.order(goal)
            if moves:
                assert unsafe_move(page.rules, moves, goal) is None
                seen["stop" if len(moves) > page.rules.moves(goal) else "direct"] += 1
            elif moves is None:
                seen["stuck" if page.keeps(goal) else "broken"] += 1
    assert min(seen[case] for case in ("stop", "direct", "stuck", "broken")) >= 5, seen


def test_evacuations_follow_the_page(monkeypatch):
    seen = Counter()
    for seed in range(600):
        page = Literal(seed, drain=True)
        weights = [page.random.randint(0, 3) for _ in page.vms]
        expected, spare = page.evacuate(weights)
        monkeypatch.setattr(evacuation, "SPARE_TRIES", spare if expected else 1000)
        assert evacuation.evacuate(page.rules, np.array(weights)) == expected
        if expected and spare:
            monkeypatch.setattr(evacuation, "SPARE_TRIES", spare - 1)
            assert evacuation.evacuate(page.rules, np.array(weights)) is None
        seen["none" if expected is None else "backtracked" if spare else "direct"] += 1
    assert min(seen[case] for case in ("none", "backtracked", "direct")) >= 5, seen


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
        (((0, 2), (0, 0)) * 3, "6 moves, more than two for each VM"),
    ],
)
def test_a_swap_between_full_hosts_needs_a_stop(moves, fault):
    rules = rules_for([0, 1], [85, 85, 85], [80, 80])
    assert unsafe_move(rules, moves, (1, 0)) == fault
    assert (order_of_moves(rules, (1, 0)) == moves) == (fault is None)


def test_what_the_placement_breaks_is_named_and_may_stay():
    labels = {"apart": (Group("fw", (0, 1)),), "together": (Group("shop", (1, 2)),)}
    rules = rules_for([0, 0, 1], [100, 100], [60, 60, 10], **labels)
    assert list(rules.already_broken()) == [
        "Host 'h0' is over its memory: it holds 12 GiB of 10 GiB.",
        "VMs 'vm0', 'vm1' share host 'h0', against apart 'fw'.",
        "The VMs of together 'shop' are on 'h0', 'h1'.",
    ]
    assert rules.fault((0, 0, 1)) is None
    assert "over its memory" in rules.fault((0, 0, 0))
