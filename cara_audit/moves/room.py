"""Whether the restart room that a run required is there in today's fleet, once the moves are made."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from cara_audit.engine.placement.failover import as_restarts, fitted_restarts
from cara_audit.engine.placement.rules import Rules
from cara_audit.verify.decision.failover import false_restart, stranded
from cara_audit.verify.decision.rules import Layout, Rulebook
from cara_audit.verify.own.parts import Part
from cara_audit.verify.record.entries import Restarts
from cara_audit.verify.record.shapes import Action

Loss = tuple[int, ...]


class Room:
    """The ledger's own restarts are tried first, then the engine's. The verifier judges both."""

    def __init__(self, rules: Rules, book: Rulebook, failover: str) -> None:
        self._rules = rules
        self._book = book
        self._failover = failover
        self._number = {host: position for position, host in enumerate(book.host_names)}
        self._short_today = set(stranded(book, book.placement) if failover == "kept" else ())

    def lacking(self, part: Part, hosts: Collection[int], action: Action) -> Iterator[list[str]]:
        """The losses among a part's hosts, as they are today, for which no restarts are found."""
        goal = Layout(self._book, action)
        freed = set(self._positions(part.freed))
        barred = freed.union(self._positions(part.aside))
        losses = {self._positions(lost): targets for lost, targets in part.restarts.items()}
        if self._failover == "full":
            losses = {(host,): {} for host in hosts if host not in freed} | losses
        for lost, targets in losses.items():
            excused = self._short_today.issuperset(lost)
            if not (
                excused or self._as_committed(goal, lost, targets, barred) or self._found(goal, lost, barred)
            ):
                yield [self._book.host_names[host] for host in lost]

    def _positions(self, hosts: Collection[str]) -> Loss:
        return tuple(sorted(self._number[host] for host in hosts))

    def _as_committed(
        self, goal: Layout, lost: Loss, targets: Mapping[str, str | None], barred: set[int]
    ) -> bool:
        names = self._book.vm_names
        hosts = tuple(self._number.get(targets.get(names[vm]) or "") for vm in goal.vms_on(lost))
        return false_restart(goal, Restarts(lost, hosts), barred) is None

    def _found(self, goal: Layout, lost: Loss, barred: set[int]) -> bool:
        takers = self._rules.takers.copy()
        takers[list(barred)] = False
        rows, action = np.array([lost]), np.array(goal.host)
        hosts, missed = fitted_restarts(self._rules, action, rows, takers, np.ones_like(action))
        found = as_restarts(action, rows, hosts)[0].hosts
        return missed is None and false_restart(goal, Restarts(lost, found), barred) is None
