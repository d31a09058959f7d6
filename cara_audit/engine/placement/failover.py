"""Failover: where the VMs of lost hosts would restart."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from cara_audit.engine.kernel import Array, helper, lean, word
from cara_audit.engine.placement.actions import Action
from cara_audit.engine.placement.rules import Rules, leaders_of
from cara_audit.protocol.fleet import Group
from cara_audit.protocol.records import Frozen

_SPARE_TRIES = 1000  # of the format's rule
_QUICK_TRIES = 20  # of a search that has that rule to fall back on


class Restarts(Frozen, frozen=True):
    """The new host of each VM of the `lost` hosts, in order of VM. None for one that stays down."""

    lost: tuple[int, ...]
    hosts: tuple[int | None, ...]


@dataclass(frozen=True)
class Blocked:
    """If `host` were lost, `vms` would find no place, even in the attempt that went furthest."""

    host: int
    vms: tuple[int, ...]


class _Search(NamedTuple):
    """Groups are listed by loss, and then in the order in which they are placed."""

    kinds: Array  # of the VMs, by group
    starts: Array  # [group + 1]: where each begins in `kinds`
    sizes: Array  # [group, limit]
    weights: Array  # [group]
    usable: Array  # [kind, host]
    takers: Array  # the hosts that can take any of them, in increasing order
    down: Array  # [host]: whether the loss at hand takes it
    free: Array  # [host, limit]
    carried: Array  # [host]: the weight on it
    capacities: Array
    chosen: Array  # [group]: its host, or -1


@helper
def _next_host(search: _Search, group: int, after: int) -> int:
    """The open host that follows `after`, by weight for its capacity and then by number; or -1."""
    weight = search.weights[group]
    passed = (search.carried[after] + weight) / search.capacities[after] if after >= 0 else -1.0
    best = -1
    least = np.inf
    for host in search.takers:
        share = (search.carried[host] + weight) / search.capacities[host]
        if share >= least or share < passed or (share == passed and host <= after):
            continue
        fits = not search.down[host]
        for limit in range(search.sizes.shape[1]):
            fits = fits and search.sizes[group, limit] <= search.free[host, limit]
        for member in range(search.starts[group], search.starts[group + 1]):
            fits = fits and search.usable[search.kinds[member], host]
        if fits:
            best = host
            least = share
            if share == 0:
                break
    return best


@helper
def _book(search: _Search, group: int, sign: int) -> None:
    host = search.chosen[group]
    if host >= 0:
        search.carried[host] += sign * search.weights[group]
        for limit in range(search.sizes.shape[1]):
            search.free[host, limit] -= sign * search.sizes[group, limit]


@lean
def _place(search: _Search, lost: Array, spans: Array, spare_tries: int) -> tuple[int, int]:
    """Depth first, for each (row of `lost`, first group, end) of `spans`.

    Returns how many succeed in a row, and the group that the search could not get past in the next.
    """
    take = word(1)
    for position in range(len(spans)):
        loss = spans[position, 0]
        first = spans[position, 1]
        end = spans[position, 2]
        for k in range(lost.shape[1]):
            search.down[lost[loss, k]] = True
        group = furthest = first
        tries = end - first + spare_tries
        search.chosen[first] = -1
        while first <= group < end and tries > 0:
            _book(search, group, -take)
            search.chosen[group] = _next_host(search, group, search.chosen[group])
            if search.chosen[group] < 0:
                group -= 1
                continue
            _book(search, group, take)
            tries -= 1
            group += 1
            furthest = max(furthest, group)
            if group < end:
                search.chosen[group] = -1
        for placed in range(first, min(group + 1, end)):
            _book(search, placed, -take)
        for k in range(lost.shape[1]):
            search.down[lost[loss, k]] = False
        if group < end:
            return position, furthest
    return len(spans), 0


def lost_vms(action: Array, lost: Array) -> tuple[Array, Array]:
    """One item for each row of `lost` and each VM on its hosts, in that order: the row, and the VM."""
    by_host = np.argsort(action, kind="stable")
    begins = np.searchsorted(action[by_host], lost.ravel())
    counts = np.searchsorted(action[by_host], lost.ravel(), "right") - begins
    places = np.repeat(np.arange(lost.size), counts)
    vms = by_host[np.arange(len(places)) + (begins - counts.cumsum() + counts)[places]]
    rows = places // lost.shape[1]
    order = np.lexsort((vms, rows))
    return rows[order], vms[order]


def _tied(rules: Rules, rows: Array, vms: Array) -> Array:
    """For each lost VM, the first item that `together` ties it to within its loss."""
    order = np.argsort(vms, kind="stable")
    edges = np.searchsorted(vms[order], np.arange(len(rules.homes) + 1)).tolist()
    items = order.tolist()
    groups = [
        Group(group.label, tuple(item for vm in group.vms for item in items[edges[vm] : edges[vm + 1]]))
        for group in rules.inventory.together
    ]
    return leaders_of(groups, rows)


@dataclass(frozen=True)
class Preference:
    """Hosts are tried by the weight on them. The format's rule has none, and takes the largest first."""

    weights: Array | None = None
    heaviest_first: bool = False


class _Losses:
    """Each row of `lost` is a loss. Only the hosts that are `open` take VMs."""

    def __init__(self, rules: Rules, action: Array, lost: Array, open: Array, preference: Preference) -> None:
        self._lost = np.ascontiguousarray(lost, np.int64)
        self._tries = _SPARE_TRIES if preference.weights is None else _QUICK_TRIES
        weights = np.zeros_like(action) if preference.weights is None else preference.weights
        self._rows, vms = lost_vms(action, lost)
        bound = np.flatnonzero(rules.choices[vms] <= lost.shape[1])
        lost_choices = rules.listed[rules.kinds[vms[bound], None], lost[self._rows[bound]]].sum(axis=1)
        items = np.delete(np.arange(len(vms)), bound[lost_choices >= rules.choices[vms[bound]]])
        rows, vms = self._rows[items], vms[items]

        firsts, groups = np.unique(_tied(rules, rows, vms), return_inverse=True)
        totals = np.zeros((len(firsts), rules.sizes.shape[1] + 1), np.int64)
        np.add.at(totals, groups, np.column_stack([rules.sizes[vms], weights[vms]]))
        keys = totals[:, -1:] if preference.heaviest_first else totals[:, : len(rules.inventory.limits)]
        order = np.lexsort((firsts, *-keys.T[::-1], rows[firsts]))
        groups = np.argsort(order)[groups]
        by_group = np.argsort(groups, kind="stable")
        self._items, self._vms, self._groups = items[by_group], vms[by_group], groups[by_group]
        losses, begins, counts = np.unique(rows[firsts[order]], return_index=True, return_counts=True)
        self._spans = np.column_stack([losses, begins, begins + counts])
        carried = np.zeros(rules.hosts, np.int64)
        np.add.at(carried, action, weights)
        self._search = _Search(
            kinds=rules.kinds[self._vms],
            starts=np.searchsorted(self._groups, np.arange(len(firsts) + 1)),
            sizes=np.ascontiguousarray(totals[order, :-1]),
            weights=np.ascontiguousarray(totals[order, -1]),
            usable=rules.usable,
            takers=np.flatnonzero(open & rules.usable[np.unique(rules.kinds[vms])].any(axis=0)),
            down=np.zeros(rules.hosts, bool),
            free=rules.room - rules.used(action),
            carried=carried,
            capacities=rules.capacities,
            chosen=np.full(len(firsts), -1),
        )

    def failures(self) -> Iterator[tuple[int, tuple[int, ...]]]:
        """Each row that has no restarts, and the VMs that found no place."""
        spans = self._spans
        starts = self._search.starts
        while True:
            done, stuck = _place(self._search, self._lost, spans, self._tries)
            if done == len(spans):
                return
            row, _, end = spans[done].tolist()
            yield row, tuple(self._vms[starts[stuck] : starts[end]].tolist())
            spans = spans[done + 1 :]

    def hosts(self) -> Array:
        """For each item of `lost_vms`, its new host, or -1 if it stays down. `failures` must have ended."""
        hosts = np.full(len(self._rows), -1)
        hosts[self._items] = self._search.chosen[self._groups]
        return hosts


def _singly(rules: Rules, action: Array, among: Array | None) -> tuple[Array, _Losses]:
    hosts = np.unique(action if among is None else action[among[action]])
    return hosts, _Losses(rules, action, hosts[:, None], rules.takers, Preference())


def failures(rules: Rules, action: Action | Array, among: Array | None = None) -> Iterator[Blocked]:
    """The hosts for whose loss the format's rule finds no restarts, lowest first, as they are asked for."""
    hosts, losses = _singly(rules, np.asarray(action, np.int64), among)
    return (Blocked(hosts.item(row), vms) for row, vms in losses.failures())


def blocked(rules: Rules, action: Action | Array, among: Array | None = None) -> Blocked | None:
    """None if the format's rule finds restarts; otherwise the first host for which it does not."""
    return next(failures(rules, action, among), None)


def survivable(rules: Rules, action: Action | Array) -> Array:
    """For each host, whether the format's rule finds restarts for it."""
    found = np.ones(rules.hosts, bool)
    found[[failure.host for failure in failures(rules, action)]] = False
    return found


def fitted_restarts(
    rules: Rules, action: Array, lost: Array, open: Array, weights: Array
) -> tuple[Array, int | None]:
    """The new hosts, as `_Losses.hosts` gives them, that `weights` load least, as far as the limits allow.

    With them comes the first row of `lost` for which none were found, if there is one.
    """
    rows, _ = lost_vms(action, lost)
    hosts = np.full(len(rows), -1)
    left = np.arange(len(lost))
    for preference in (Preference(weights, heaviest_first=True), Preference(weights), Preference()):
        losses = _Losses(rules, action, lost[left], open, preference)
        failed = (row for row, _ in losses.failures())
        missed = list(failed if preference.weights is not None else islice(failed, 1))
        hosts[np.isin(rows, left)] = losses.hosts()
        left = left[missed]
        if not missed:
            return hosts, None
    return hosts, left.item(0)


def as_restarts(action: Array, lost: Array, hosts: Array) -> list[Restarts]:
    rows, _ = lost_vms(action, lost)
    edges = np.searchsorted(rows, np.arange(len(lost) + 1)).tolist()
    listed = [None if host < 0 else host for host in hosts.tolist()]
    return [
        Restarts(tuple(row), tuple(listed[edges[k] : edges[k + 1]])) for k, row in enumerate(lost.tolist())
    ]


def spread_restarts(rules: Rules, action: Action, weights: Array) -> list[Restarts]:
    """For each host in use for which the format's rule finds any, restarts that are fitted to `weights`."""
    where = np.asarray(action, np.int64)
    lost = np.unique(where[survivable(rules, where)[where]])[:, None]
    return as_restarts(where, lost, fitted_restarts(rules, where, lost, rules.takers, weights)[0])


@dataclass(frozen=True)
class Shortage:
    """Whatever the action, the hosts of a domain lack the room to lose their largest."""

    hosts: tuple[int, ...]
    limit: int
    needed: int
    left: int


def shortage(rules: Rules) -> Shortage | None:
    """A proof, if totals alone give one, that no action has restarts."""
    restarting = rules.choices > 1
    room = np.maximum(rules.room, rules.used(rules.homes))  # a host that is over a limit may stay so
    for domain in np.unique(rules.vm_domains[restarting]).tolist():
        hosts = np.flatnonzero((rules.domains == domain) & ~rules.drained)
        needed = rules.sizes[restarting & (rules.vm_domains == domain)].sum(axis=0)
        left = room[hosts].sum(axis=0) - room[hosts].max(axis=0, initial=0)
        for limit in np.flatnonzero(needed > left).tolist():
            return Shortage(tuple(hosts.tolist()), limit, needed.item(limit), left.item(limit))
    return None


class Reserve:
    """The restarts of an action under change. Only those that a change may have spoilt are found again.

    The others are kept, so the format's rule may in rare cases miss what this finds.
    """

    def __init__(self, rules: Rules, needed: Array) -> None:
        """`needed` marks the hosts that must have restarts."""
        self._rules = rules
        self._needed = needed
        self._action: Array | None = None  # the last that had restarts
        self._hosts = rules.homes.copy()  # each VM's restart, or its own host

    def follows(self, action: Array) -> bool:
        """Whether this action has restarts."""
        lost = np.ones(self._rules.hosts, bool)
        if self._action is not None:
            moved = action != self._action
            changed = ~lost
            changed[self._action[moved]] = True
            changed[action[moved]] = True
            lost = changed.copy()
            lost[action[changed[self._hosts]]] = True
        hosts, losses = _singly(self._rules, action, lost & self._needed)
        if next(losses.failures(), None):
            return False
        self._action = action.copy()
        self._hosts[lost[action]] = action[lost[action]]
        _, vms = lost_vms(action, hosts[:, None])
        found = losses.hosts()
        self._hosts[vms] = np.where(found < 0, action[vms], found)
        return True
