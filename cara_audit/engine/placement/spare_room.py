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
        self._rules = search.rules
        self._hosts = search.rules.domains == search.rules.domains[host]

    def failures(self) -> list[failover.Blocked]:
        self._search.work += _CHECK
        return list(failover.failures(self._rules, self._search.state.action, self._hosts))

    def shortfall(self, failures: list[failover.Blocked]) -> int:
        return sum(int(self._search.bulks[list(failure.vms)].sum()) for failure in failures)

    def _some(self, items: Array, count: int) -> list[int]:
        order = np.argsort(self._search.random(len(items)), kind="stable")
        return list(items[order[:count]].tolist())

    def _send(self, k: int, host: int) -> bool:
        search = self._search
        search.lift([k])
        displaced = search.force(k, np.array([host]))
        return displaced is not None and not search.settle(displaced, _PATIENCE)

    def _hollow(self, host: int, sizes: Array) -> bool:
        search = self._search
        _, leaving = search.clearing(host, sizes, [])
        return bool(leaving) and not search.settle(search.lift(leaving), _PATIENCE, barred=host)

    def _sendings(self, bundles: Array, hosts: Array) -> Iterator[Change]:
        """A sample of the moves of these bundles to these hosts. Most need no other to make way."""
        search = self._search
        chosen = self._some(bundles, _SAMPLE)
        for k in chosen:
            possible = search.possible(k) & hosts
            possible[search.host_of(k)] = False
            free = search.open_among(k, possible)
            targets = self._some(np.flatnonzero(free), 1 + _SAMPLE // len(chosen))
            for host in targets + self._some(np.flatnonzero(possible & ~free), 1):
                yield functools.partial(self._send, k, host)

    def changes(self, failure: failover.Blocked) -> list[Change]:
        """Lighten the blocked host, stir the others, use an empty one, or clear room for the stuck VM."""
        search = self._search
        rules = self._rules
        where = search.state.action[search.bundles.firsts]
        in_use = np.bincount(where, minlength=rules.hosts) > 0
        others = np.flatnonzero(self._hosts[where] & (where != failure.host))
        stuck = failure.vms[0]
        hollows = np.flatnonzero(in_use & rules.may_enter(np.array(stuck), np.arange(rules.hosts)))
        hollows = hollows[hollows != failure.host]
        filled = (search.state.used[hollows] / np.maximum(rules.room[hollows], 1)).max(axis=1, initial=0)
        sizes = search.bundles.sizes[search.bundles.of([stuck])[0]]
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
    state = search.state
    start = state.action.copy()
    best = None
    for change in domain.changes(failure):
        if change() and _mark(state.action) not in seen:
            score = domain.shortfall(domain.failures()), search.rules.moves(state.action), search.unevenness()
            if best is None or score < best[0]:
                best = score, state.action.copy()
        state.restore(start)
    if best is not None:
        state.restore(best[1])
    return best is not None


def _mark(action: Array) -> int:
    return zlib.crc32(action.astype("<i8").tobytes())


def gain_failover(search: Ejection, most_work: int) -> failover.Blocked | None:
    """Change the search's action until it has restarts; or else say what blocked the nearest attempt."""
    while nearest := failover.blocked(search.rules, search.state.action):
        domain = _Domain(search, nearest.host)
        failures = domain.failures()
        least = domain.shortfall(failures)
        seen = set()
        setbacks = 0
        while failures:
            seen.add(_mark(search.state.action))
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
