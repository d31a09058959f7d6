"""Whether the restart room that a run required is there in today's fleet, once the moves are made."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from cara_audit.engine.placement.failover import as_restarts, fitted_restarts
from cara_audit.engine.placement.rules import Rules
from cara_audit.verify.decision.failover import false_restart, stranded
from cara_audit.verify.decision.rules import Layout
from cara_audit.verify.own.parts import Part
from cara_audit.verify.record.entries import Restarts

Loss = tuple[int, ...]


class Room:
    """The ledger's own restarts are tried first, then the engine's. The verifier judges both."""

    def __init__(self, rules: Rules, goal: Layout, failover: str) -> None:
        self._rules = rules
        self._goal = goal
        self._action = np.array(goal.host)
        self._failover = failover
        book = goal.rules
        self._number = {host: position for position, host in enumerate(book.host_names)}
        self._short_today = set(stranded(book, book.placement) if failover == "kept" else ())

    def lacking(self, part: Part, hosts: Collection[int]) -> Iterator[list[str]]:
        """The losses among a part's hosts, as they are today, for which no restarts are found."""
        if self._failover == "none":
            return
        freed = set(self._positions(part.freed))
        barred = freed.union(self._positions(part.aside))
        losses = {self._positions(lost): targets for lost, targets in part.restarts.items()}
        if self._failover == "full":
            losses = {(host,): {} for host in hosts if host not in freed} | losses
        for lost, targets in losses.items():
            excused = self._short_today.issuperset(lost)
            if not (excused or self._as_committed(lost, targets, barred) or self._found(lost, barred)):
                yield [self._goal.rules.host_names[host] for host in lost]

    def _positions(self, hosts: Collection[str]) -> Loss:
        return tuple(sorted(self._number[host] for host in hosts))

    def _as_committed(self, lost: Loss, targets: Mapping[str, str | None], barred: set[int]) -> bool:
        names = self._goal.rules.vm_names
        hosts = tuple(self._number.get(targets.get(names[vm]) or "") for vm in self._goal.vms_on(lost))
        return false_restart(self._goal, Restarts(lost, hosts), barred) is None

    def _found(self, lost: Loss, barred: set[int]) -> bool:
        takers = self._rules.takers.copy()
        takers[list(barred)] = False
        rows = np.array([lost])
        hosts, missed = fitted_restarts(self._rules, self._action, rows, takers, np.ones_like(self._action))
        found = as_restarts(self._action, rows, hosts)[0].hosts
        return missed is None and false_restart(self._goal, Restarts(lost, found), barred) is None
