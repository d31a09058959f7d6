"""The order of moves: from the placement to an action, one legal move at a time."""

from collections import defaultdict

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.actions import Action, as_array
from cara_audit.engine.placement.rules import Occupancy, Rules

Moves = tuple[tuple[int, int], ...]  # (VM, the host that it goes to)


class _Journey:
    """The VMs on their way to their goals. After a move, only those that it can affect are judged again."""

    def __init__(self, rules: Rules, goals: Array) -> None:
        self._rules = rules
        self._goals = goals
        self._state = Occupancy(rules, rules.homes)
        self._movers = np.flatnonzero(goals != rules.homes)
        self._their_goals = goals[self._movers]
        self._leaving = np.bincount(rules.homes[self._movers], minlength=rules.hosts)
        self._ready = np.zeros(len(goals), bool)
        self._ready[self._movers] = self._state.legal(self._movers, self._their_goals)
        self._bound_for: dict[int, list[int]] = defaultdict(list)
        # By (label, zone of the goal): with zones, a move matters to VMs that are bound for other hosts too.
        self._seeking: dict[tuple[int, int], list[int]] = defaultdict(list)
        for vm, goal in zip(self._movers.tolist(), self._their_goals.tolist(), strict=True):
            self._bound_for[goal].append(vm)
            for label in rules.labels[vm]:
                self._seeking[label, rules.zones.item(goal)].append(vm)
        self.waiting = len(self._movers)

    def _affected(self, vm: int, host: int) -> list[int]:
        """The VMs whose way may open or close when `vm` enters or leaves `host`."""
        zone = self._rules.zones.item(host)
        rivals = [other for label in self._rules.labels[vm] for other in self._seeking[label, zone]]
        return self._bound_for[host] + rivals

    def move(self, vm: int, host: int) -> None:
        source = self._state.action.item(vm)
        self._state.move(vm, host)
        self._leaving[source] -= 1
        if host == self._goals[vm]:
            self.waiting -= 1
        else:
            self._leaving[host] += 1
        affected = as_array(self._affected(vm, source) + self._affected(vm, host))
        self._ready[affected] = self._state.legal(affected, self._goals[affected])

    def arrival(self) -> tuple[int, int] | None:
        """The next VM to reach its goal. Hosts are relieved before they are given more."""
        never = len(self._goals) + 1
        turns = np.where(self._ready[self._movers], self._leaving[self._their_goals], never)
        vm = self._movers.item(turns.argmin())
        return (vm, self._goals.item(vm)) if self._ready[vm] else None

    def _helps(self, vm: int, host: int) -> bool:
        home = self._rules.homes.item(vm)
        affected = as_array(self._affected(vm, home))
        self._state.move(vm, host)
        helps = self._state.legal(affected, self._goals[affected]).any()
        self._state.move(vm, home)
        return bool(helps)

    def stop(self) -> tuple[int, int] | None:
        """A VM that stands in another's way steps aside, if possible so that one can then reach its goal."""
        rules = self._rules
        now = self._state.action[self._movers]
        wanted = self._their_goals[now != self._their_goals]
        in_the_way = self._movers[(now == rules.homes[self._movers]) & np.isin(now, wanted)]
        first = None
        for vm in in_the_way.tolist():
            hosts = np.flatnonzero(self._state.legal(np.array(vm), np.arange(rules.hosts)))
            # Only the home and its zone gain, so hosts differ only in whether they are in that zone.
            outside = hosts[rules.zones[hosts] != rules.zones[rules.homes[vm]]]
            for host in sorted({*hosts[:1].tolist(), *outside[:1].tolist()}):
                if self._helps(vm, host):
                    return vm, host
                first = first or (vm, host)
        return first


def order_of_moves(rules: Rules, action: Action | Array) -> Moves | None:
    """None if the action has no order."""
    if not rules.kept_by(action):
        return None
    journey = _Journey(rules, np.asarray(action, np.int64))
    moves = []
    while journey.waiting:
        move = journey.arrival() or journey.stop()
        if move is None:
            return None
        journey.move(*move)
        moves.append(move)
    return tuple(moves)
