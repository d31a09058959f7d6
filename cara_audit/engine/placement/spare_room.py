"""Gaining failover: rearrange VMs, a few at a time, until every host could be lost."""

import functools
import zlib
from collections.abc import Callable, Iterator

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement import failover
from cara_audit.engine.placement.ejection import Ejection

_SAMPLE = 10  # of each kind of change, at each step
_PATIENCE = 2  # displacements in one change
_SETBACKS = 6  # steps in a row that may bring no new best
_CHECK = 4  # the work of one look at a domain's failover

Change = Callable[[], bool]  # makes a change, and says whether every bundle has a host again


class _Domain:
    """The hosts between which the VMs of one blocked host can move."""

    def __init__(self, search: Ejection, host: int) -> None:
        self._search = search
        self._packing = search.packing
        self._rules = search.packing.rules
        self._hosts = self._rules.domains == self._rules.domains[host]

    def failures(self) -> list[failover.Blocked]:
        self._search.work += _CHECK
        return list(failover.failures(self._rules, self._packing.action, self._hosts))

    def shortfall(self, failures: list[failover.Blocked]) -> int:
        stuck = [vm for failure in failures for vm in failure.vms]
        return len(stuck) + int(self._search.shares(self._rules.sizes[stuck]).sum())

    def _some(self, items: Array, count: int) -> list[int]:
        order = np.argsort(self._search.random(len(items)), kind="stable")
        return list(items[order[:count]].tolist())

    def _send(self, k: int, host: int) -> bool:
        search = self._search
        self._packing.lift([k])
        displaced = search.force(k, np.array([host]))
        return displaced is not None and not search.settle(search.bulkiest_first(displaced), _PATIENCE)

    def _hollow(self, host: int, sizes: Array) -> bool:
        search = self._search
        _, leaving = search.clearing(host, sizes, [])
        return bool(leaving) and not search.settle(search.bulkiest_first(leaving), _PATIENCE, barred=host)

    def _sendings(self, bundles: Array, hosts: Array) -> Iterator[Change]:
        """A sample of the moves of these bundles to these hosts. Most need no other to make way."""
        chosen = self._some(bundles, _SAMPLE)
        for k in chosen:
            self._search.work += 1
            possible = self._packing.possible(k)
            possible = possible[hosts[possible]]
            free = np.isin(possible, self._packing.open_to(k))
            targets = self._some(possible[free], 1 + _SAMPLE // len(chosen))
            for host in targets + self._some(possible[~free], 1):
                yield functools.partial(self._send, k, host)

    def changes(self, failure: failover.Blocked) -> list[Change]:
        """Lighten the blocked host, stir the others, use an empty one, or clear room for the stuck VM."""
        packing = self._packing
        rules = self._rules
        where = packing.action[packing.bundles.firsts]
        in_use = packing.in_use
        others = np.flatnonzero(self._hosts[where] & (where != failure.host))
        stuck = failure.vms[0]
        hollows = np.flatnonzero(in_use & rules.may_restart_on(np.array(stuck), np.arange(rules.hosts)))
        hollows = hollows[hollows != failure.host]
        filled = (packing.state.used[hollows] / np.maximum(rules.room[hollows], 1)).max(axis=1, initial=0)
        sizes = packing.bundles.sizes[packing.bundles.of([stuck])[0]]
        return [
            *self._sendings(np.flatnonzero(where == failure.host), self._hosts),
            *self._sendings(others, self._hosts),
            *self._sendings(others, ~in_use),
            *(
                functools.partial(self._hollow, host, sizes)
                for host in hollows[np.argsort(filled, kind="stable")[:_SAMPLE]].tolist()
            ),
        ]


def _step(search: Ejection, domain: _Domain, failure: failover.Blocked, seen: set[int]) -> bool:
    """Make the best change that leads somewhere new, even if it is no gain."""
    packing = search.packing
    start = packing.action.copy()
    best = None
    for change in domain.changes(failure):
        if change() and _mark(packing.action) not in seen:
            score = (
                domain.shortfall(domain.failures()),
                packing.rules.moves(packing.action),
                packing.strains.sum(),
            )
            if best is None or score < best[0]:
                best = score, packing.action.copy()
        packing.restore(start)
    if best is not None:
        packing.restore(best[1])
    return best is not None


def _mark(action: Array) -> int:
    return zlib.crc32(action.astype("<i8").tobytes())


def gain_failover(search: Ejection, most_work: int) -> failover.Blocked | None:
    """Change the search's action until it has restarts; or else say what blocked the nearest attempt."""
    while nearest := failover.blocked(search.packing.rules, search.packing.action):
        domain = _Domain(search, nearest.host)
        failures = domain.failures()
        least = domain.shortfall(failures)
        seen = set()
        setbacks = 0
        while failures:
            seen.add(_mark(search.packing.action))
            if setbacks > _SETBACKS or search.work > most_work:
                return nearest
            if not _step(search, domain, failures[setbacks % len(failures)], seen):
                return nearest
            failures = domain.failures()
            setbacks += 1
            if failures and domain.shortfall(failures) < least:
                least = domain.shortfall(failures)
                nearest = failures[0]
                setbacks = 0
    return None
