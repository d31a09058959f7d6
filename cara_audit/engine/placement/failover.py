"""Failover: where the VMs of any one lost host would restart."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cara_audit.engine.kernel import Array, helper, lean, word
from cara_audit.engine.placement.actions import Action
from cara_audit.engine.placement.rules import Rules, leaders_of

_SPARE_TRIES = 1000


@dataclass(frozen=True)
class Blocked:
    """If `host` were lost, `vms` would find no place, even in the attempt that went furthest."""

    host: int
    vms: tuple[int, ...]


class _Search(NamedTuple):
    """Groups are listed by lost host, and then in the order in which they are placed."""

    kinds: Array  # of the VMs, by group
    starts: Array  # [group + 1]: where each begins in `kinds`
    sizes: Array  # [group, limit]
    weights: Array  # [group]
    usable: Array  # [kind, host]
    takers: Array  # the hosts that can take any of them, in increasing order
    free: Array  # [host, limit]
    carried: Array  # [host]: the weight on it
    capacities: Array
    chosen: Array  # [group]: its host, or -1


@helper
def _next_host(search: _Search, group: int, lost: int, after: int) -> int:
    """The open host that follows `after`, by weight for its capacity and then by number; or -1."""
    weight = search.weights[group]
    passed = (search.carried[after] + weight) / search.capacities[after] if after >= 0 else -1.0
    best = -1
    least = np.inf
    for host in search.takers:
        share = (search.carried[host] + weight) / search.capacities[host]
        if share >= least or share < passed or (share == passed and host <= after):
            continue
        fits = host != lost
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
def _place(search: _Search, spans: Array) -> tuple[int, int]:
    """Depth first, for each (lost host, first group, end) of `spans`.

    Returns how many succeed in a row, and the group that the search could not get past in the next.
    """
    take = word(1)
    for position in range(len(spans)):
        lost = spans[position, 0]
        first = spans[position, 1]
        end = spans[position, 2]
        group = furthest = first
        tries = end - first + _SPARE_TRIES
        search.chosen[first] = -1
        while first <= group < end and tries > 0:
            _book(search, group, -take)
            search.chosen[group] = _next_host(search, group, lost, search.chosen[group])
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
        if group < end:
            return position, furthest
    return len(spans), 0


class _Losses:
    """The loss of each host in turn, or of each of `lost`. With `weights`, light hosts are tried first."""

    def __init__(self, rules: Rules, action: Array, weights: Array | None, lost: Array | None) -> None:
        everyone = np.arange(len(action))
        down = rules.pinned | (rules.choices == rules.may_use(everyone, action))
        if lost is not None:
            down = down | ~lost[action]
        if weights is None:
            weights = np.zeros_like(action)
        vms = np.flatnonzero(~down)
        leaders = leaders_of(rules.inventory.together, np.where(down, -1 - everyone, action))
        firsts, groups = np.unique(leaders[vms], return_inverse=True)
        totals = np.zeros((len(firsts), rules.sizes.shape[1] + 1), np.int64)
        np.add.at(totals, groups, np.column_stack([rules.sizes[vms], weights[vms]]))
        sizes = totals[:, : len(rules.inventory.limits)]
        order = np.lexsort((firsts, *-sizes.T[::-1], action[firsts]))
        groups = np.argsort(order)[groups]
        self._action = action
        self._vms = vms[np.argsort(groups, kind="stable")]
        self._groups = np.sort(groups)
        hosts, begins, counts = np.unique(action[firsts[order]], return_index=True, return_counts=True)
        self._spans = np.column_stack([hosts, begins, begins + counts])
        carried = np.zeros(rules.hosts, np.int64)
        np.add.at(carried, action, weights)
        free = rules.room - rules.used(action)
        takers = (np.bincount(action, minlength=rules.hosts) > 0) & ~rules.closed
        if lost is not None:
            takers &= rules.usable[np.unique(rules.kinds[vms])].any(axis=0)
        self._search = _Search(
            kinds=rules.kinds[self._vms],
            starts=np.searchsorted(self._groups, np.arange(len(firsts) + 1)),
            sizes=np.ascontiguousarray(totals[order, :-1]),
            weights=np.ascontiguousarray(totals[order, -1]),
            usable=rules.usable,
            takers=np.flatnonzero(takers),
            free=free,
            carried=carried,
            capacities=rules.capacities,
            chosen=np.full(len(firsts), -1),
        )

    def failures(self) -> Iterator[Blocked]:
        spans = self._spans
        starts = self._search.starts
        while True:
            done, stuck = _place(self._search, spans)
            if done == len(spans):
                return
            host, _, end = spans[done].tolist()
            yield Blocked(host, tuple(self._vms[starts[stuck] : starts[end]].tolist()))
            spans = spans[done + 1 :]

    def hosts(self) -> Array:
        """Each VM's restart, once `failures` has run to its end. It means nothing for a blocked host."""
        hosts = self._action.copy()
        hosts[self._vms] = self._search.chosen[self._groups]
        return hosts


def failures(rules: Rules, action: Action | Array, among: Array | None = None) -> Iterator[Blocked]:
    """The hosts for whose loss the format's rule finds no restarts, lowest first, as they are asked for."""
    return _Losses(rules, np.asarray(action, np.int64), None, among).failures()


def blocked(rules: Rules, action: Action | Array) -> Blocked | None:
    """None if the format's rule finds restarts; otherwise the first host for which it does not."""
    return next(failures(rules, action), None)


def restarts(rules: Rules, action: Action | Array) -> Action | None:
    """By the format's rule, which crowds them onto the first hosts."""
    losses = _Losses(rules, np.asarray(action, np.int64), None, None)
    return None if any(losses.failures()) else tuple(losses.hosts().tolist())


def spread_restarts(rules: Rules, action: Action | Array, weights: Array) -> Action | None:
    """Restarts on the hosts that `weights`, one for each VM, load least. None exactly when `restarts` is."""
    plain = restarts(rules, action)
    if plain is None:
        return None
    where = np.asarray(action, np.int64)
    losses = _Losses(rules, where, weights, None)
    missed = np.isin(where, [failure.host for failure in losses.failures()])
    return tuple(np.where(missed, plain, losses.hosts()).tolist())


@dataclass(frozen=True)
class Shortage:
    """Whatever the action, the hosts of a domain lack the room to lose their largest."""

    hosts: tuple[int, ...]
    limit: int
    needed: int
    left: int


def shortage(rules: Rules) -> Shortage | None:
    """A proof, if totals alone give one, that no action has restarts."""
    restarting = ~rules.pinned & (rules.choices > 1)
    room = np.maximum(rules.room, rules.used(rules.homes))  # a host that is over a limit may stay so
    for domain in np.unique(rules.domains[rules.homes[restarting]]).tolist():
        hosts = np.flatnonzero((rules.domains == domain) & ~rules.drained)
        needed = rules.sizes[restarting & (rules.domains[rules.homes] == domain)].sum(axis=0)
        left = room[hosts].sum(axis=0) - room[hosts].max(axis=0, initial=0)
        for limit in np.flatnonzero(needed > left).tolist():
            return Shortage(tuple(hosts.tolist()), limit, needed.item(limit), left.item(limit))
    return None


class Reserve:
    """The restarts of an action under change. Only those that a change may have spoilt are found again.

    The others are kept, so the format's rule may in rare cases miss what this finds.
    """

    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self._action: Array | None = None  # the last that had restarts
        self.hosts = rules.homes

    def follows(self, action: Array) -> bool:
        """Whether this action has restarts. If so, `hosts` are now those."""
        lost = np.ones(self._rules.hosts, bool)
        if self._action is not None:
            moved = action != self._action
            changed = ~lost
            changed[self._action[moved]] = True
            changed[action[moved]] = True
            lost = changed.copy()
            lost[action[changed[self.hosts]]] = True
        losses = _Losses(self._rules, action, None, lost)
        if any(losses.failures()):
            return False
        self._action = action.copy()
        self.hosts = np.where(lost[action], losses.hosts(), self.hosts)
        return True
