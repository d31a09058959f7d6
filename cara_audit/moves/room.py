"""Room in today's fleet once the moves are made: for restarts, and for the VMs that the ledger lacks."""

from collections.abc import Callable, Collection, Iterator

import numpy as np

from cara_audit.engine.placement.failover import as_restarts, fitted_restarts
from cara_audit.engine.placement.rules import NOWHERE, Occupancy, Rules
from cara_audit.verify.decision.failover import false_restart, stranded
from cara_audit.verify.decision.placing import place_all
from cara_audit.verify.decision.rules import Layout, Rulebook
from cara_audit.verify.own.recorded import Part
from cara_audit.verify.record.entries import Restarts
from cara_audit.verify.record.shapes import Action

Loss = tuple[int, ...]
_MOST_JUDGED = 20  # complete placements, each of which costs a search for restarts


class Room:
    """The ledger's own restarts are tried first, then the engine's. The verifier judges both."""

    def __init__(self, rules: Rules, book: Rulebook, goal: Action, failover: str) -> None:
        self.goal = Layout(book, goal)
        self._state = Occupancy(rules, np.array(goal))  # the same, as the engine sees it
        self._rules = rules
        self._book = book
        self._failover = failover
        self._number = {host: position for position, host in enumerate(book.host_names)}
        self._short_today = set(stranded(book, book.placement) if failover == "kept" else ())

    def lacking(self, part: Part, hosts: Collection[int], goal: Layout) -> Iterator[list[str]]:
        """The losses among a part's hosts, as they are today, for which no restarts are found."""
        freed = set(self._positions(part.freed))
        barred = freed.union(self._positions(part.aside))
        losses = {self._positions(lost): targets for lost, targets in part.restarts.items()}
        if self._failover == "full":
            losses = {(host,): {} for host in hosts if host not in freed} | losses
        for lost, targets in losses.items():
            hosts_of = (targets.get(self._book.vm_names[vm]) or "" for vm in goal.vms_on(lost))
            committed = Restarts(lost, tuple(map(self._number.get, hosts_of)))
            is_in_doubt = not self._short_today.issuperset(lost) and false_restart(goal, committed, barred)
            if is_in_doubt and not self._found(goal, lost, barred):
                yield [self._book.host_names[host] for host in lost]

    def _positions(self, hosts: Collection[str]) -> Loss:
        return tuple(sorted(self._number[host] for host in hosts))

    def _found(self, goal: Layout, lost: Loss, barred: set[int]) -> bool:
        takers = self._rules.takers.copy()
        takers[list(barred)] = False
        rows, action = np.array([lost]), np.array(goal.host)
        hosts, missed = fitted_restarts(self._rules, action, rows, takers, np.ones_like(action))
        found = as_restarts(action, rows, hosts)[0].hosts
        return missed is None and false_restart(goal, Restarts(lost, found), barred) is None

    def lodge(self, vms: list[int], shares: dict[int, float], suits: Callable[[], bool]) -> bool:
        """Moves these VMs of `goal` to hosts that admit them, by preference so that it `suits`, if it can.

        `shares` are the hosts to choose from, with the share of each that is in use. Nothing is known of
        these VMs' loads, so they are spread, and then go to the least loaded.
        """
        rules, state, goal = self._rules, self._state, self.goal
        bundles = [np.flatnonzero(rules.leaders == leader) for leader in np.unique(rules.leaders[vms])]
        bundles.sort(key=lambda bundle: rules.sizes[bundle].sum(axis=0).tolist(), reverse=True)
        state.move_all(np.array(vms), NOWHERE)
        taken = dict.fromkeys(shares, 0)
        judged = 0

        def ways(placed: int) -> Iterator[bool]:
            nonlocal judged
            if placed == len(bundles):
                judged += 1
                for vm in vms:
                    goal.move(vm, state.action.item(vm))
                if judged == _MOST_JUDGED or suits():
                    yield True
                return
            now = state.action[bundles[placed]]
            coming, partners = bundles[placed][now == NOWHERE], set(now[now != NOWHERE].tolist())
            admits = state.open_to(coming)
            for host in sorted(shares, key=lambda host: (taken[host], shares[host])):
                if admits[host] and partners <= {host}:
                    state.move_all(coming, host)
                    taken[host] += 1
                    yield True
                    taken[host] -= 1
                    state.move_all(coming, NOWHERE)

        place_all(len(bundles) + 1, ways)
        for vm in vms:
            state.move(vm, goal.host[vm])
        return judged > 0
