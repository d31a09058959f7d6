"""Switch hosts off one at a time, while the rules and the learning scenes allow it."""

from collections import Counter
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.ladder.stop import Stop
from cara_audit.engine.placement.actions import Action
from cara_audit.engine.placement.descent import Descent, Reach
from cara_audit.engine.placement.ejection import Ejection
from cara_audit.engine.placement.failover import Reserve
from cara_audit.engine.placement.packing import Packing, busy_load
from cara_audit.engine.placement.rules import Rules
from cara_audit.engine.placement.strain import Aim

_REACH = Reach(bundles=16, hosts=12, offers=24)
_DISPLACEMENTS = 2  # to empty one host
_FAILURES = 6  # hosts in a row that cannot go, after which no other of their cluster is tried
_RELIEFS = 8  # tries after each host
_LAST_RELIEFS = 32  # and these more, if the overload is still too high
_FIRST_RELIEFS = 4  # for each host, if today's overload is too high already
_SIZE_WEIGHT = 4  # to keep a large host counts this much more than to save its moves


@dataclass(frozen=True)
class Goal:
    """What a climb works with, and the overload on the learning scenes that it may not pass."""

    rules: Rules
    aim: Aim
    start: Action
    max_moves: int | None
    most: Fraction  # of all host-time
    most_on_host: Array  # a count of times, for each host


@dataclass(frozen=True)
class Way:
    snug: bool = False  # fill hosts to their limits, which leaves the free room in large pieces
    frugal: bool = False  # take the host with the fewest VMs, and relieve no more than is needed


@dataclass(frozen=True)
class Level:
    """A placement that frees more hosts than the one before."""

    action: Array
    restarts: Array | None
    freed: int = 0


def freed_hosts(rules: Rules, action: Array) -> Array:
    empty = np.bincount(action, minlength=rules.hosts) == 0
    return np.flatnonzero(empty & (rules.drained | ~rules.closed))


class Climb:
    def __init__(self, goal: Goal, way: Way) -> None:
        self._goal = goal
        self._way = way
        self._rules = rules = goal.rules
        self._packing = packing = Packing(rules, goal.aim, goal.start)
        self._ejection = Ejection(packing, way.snug)
        self._descent = Descent(packing, _REACH, goal.max_moves)
        self._reserve = Reserve(rules) if rules.inventory.failover else None
        self._capacities = goal.aim.strain.capacities
        domains = (np.flatnonzero(rules.domains == k) for k in range(rules.domains.max() + 1))
        self._demand = np.array([busy_load(packing.loads[hosts].sum(axis=0)) for hosts in domains])
        self._sizes = self._scarcest()
        self._stuck = np.isin(np.arange(rules.hosts), packing.action[rules.fixed])
        self.levels: list[Level] = []
        self.stop = self._run()

    def _scarcest(self) -> Array:
        """What each host has of the resource that the fleet uses the largest share of."""
        rules = self._rules
        supplies = [self._capacities, *rules.room.T]
        demands = [self._demand.sum(), *rules.sizes.sum(axis=0)]
        shares = [Fraction(int(d), max(int(s.sum()), 1)) for d, s in zip(demands, supplies, strict=True)]
        return supplies[shares.index(max(shares))]

    def _overloaded(self) -> bool:
        packing = self._packing
        times = int(packing.in_use.sum()) * packing.loads.shape[1]
        hot = (packing.overloads > self._goal.most_on_host).any()
        return bool(hot or int(packing.overloads.sum()) > self._goal.most * times)

    def _cheapest(self, failures: Counter[int]) -> int | None:
        """In the cluster that would be least full, the host that is smallest and cheapest to empty."""
        packing = self._packing
        rules = self._rules
        given_up = np.array([failures[k] >= _FAILURES for k in range(len(self._demand))])
        hosts = np.flatnonzero(packing.switched_on & ~self._stuck & ~given_up[rules.domains])
        if not len(hosts):
            return None
        supply = np.bincount(rules.domains, self._capacities * packing.switched_on)
        fill = self._demand[rules.domains[hosts]] / supply[rules.domains[hosts]]
        hosts = hosts[fill == fill.min()]
        action = packing.action
        moves = np.bincount(action[action == rules.homes], minlength=rules.hosts)[hosts]
        if self._way.frugal:
            return int(hosts[np.lexsort((packing.busy[hosts], moves))[0]])
        cost = (
            _SIZE_WEIGHT * _relative(self._sizes[hosts]) + _relative(moves) + _relative(packing.busy[hosts])
        )
        return int(hosts[cost.argmin()])

    def _obstacle(self, host: int | None) -> Stop | None:
        if self._overloaded():
            return Stop("load", host)
        if self._reserve and not self._reserve.follows(self._packing.action):
            return Stop("failover", host)
        return None

    def _settle(self, host: int | None, unrelieved: Array) -> Stop | None:
        """What is wrong with the placement. The moves since `unrelieved` may be taken back."""
        stop = self._obstacle(host)
        if stop is None or stop.reason == "load":
            return stop
        self._packing.restore(unrelieved)  # the relief may have used up the room for failover
        return self._obstacle(host) and stop

    def _relieve(self, among: Array, tries: int) -> None:
        looks = self._descent.looks(among)
        for _ in range(tries):
            if (self._way.frugal and not self._overloaded()) or next(looks, None) is None:
                break

    def _begin(self) -> Stop | None:
        start = self._packing.action.copy()
        if self._overloaded():
            self._relieve(self._packing.switched_on, _FIRST_RELIEFS * self._rules.hosts)
        return self._settle(None, start)

    def _strands(self, host: int) -> bool:
        """Whether it is the last host allowed to a VM that stands elsewhere, and should come here."""
        rules = self._rules
        action = self._packing.action
        strays = np.flatnonzero(~rules.may_use(np.arange(len(action)), action))
        usable = rules.usable[rules.kinds[strays]]
        return bool((usable[:, host] & ~(usable & self._packing.switched_on).any(axis=1)).any())

    def _shut_out(self, bundle: int, host: int) -> Stop:
        """The limit that keeps the bundle from most of the hosts that no other rule does."""
        packing = self._packing
        rules = self._rules
        permitted = rules.may_end_on(packing.bundles[bundle][:, None], np.arange(rules.hosts)).all(axis=0)
        hosts = packing.friendly(bundle, np.flatnonzero(permitted & packing.switched_on))
        full = packing.bundles.sizes[bundle] > packing.free(hosts)
        shut = full[:, : len(rules.inventory.limits)].sum(axis=0)
        return Stop("limit", host, int(shut.argmax())) if shut.any() else Stop("rule", host)

    def _empty(self, host: int) -> Stop | None:
        packing = self._packing
        bundles = packing.on(host).tolist()
        if self._way.snug:
            bundles = self._ejection.bulkiest_first(bundles)
        if waiting := self._ejection.settle(bundles, _DISPLACEMENTS):
            return self._shut_out(waiting[0], host)
        if self._rules.moves(packing.action) > (self._goal.max_moves or len(packing.action)):
            return Stop("moves", host)
        if self._strands(host):
            return Stop("rule", host)
        unrelieved = packing.action.copy()
        if bundles:
            cluster = self._rules.domains == self._rules.domains[host]
            self._relieve(packing.switched_on & cluster, _RELIEFS)
        if self._overloaded():
            self._relieve(packing.switched_on, _LAST_RELIEFS)
        return self._settle(host, unrelieved)

    def _switch_off(self, host: int) -> Stop | None:
        packing = self._packing
        before = packing.action.copy()
        packing.switched_on[host] = False
        stop = self._empty(host)
        if stop is not None:
            packing.restore(before)
            packing.switched_on[host] = True
        return stop

    def _note_level(self) -> None:
        action = self._packing.action
        freed = len(freed_hosts(self._rules, action))
        if freed > (self.levels[-1].freed if self.levels else 0):
            restarts = self._reserve.hosts.astype(np.int16) if self._reserve else None
            self.levels.append(Level(action.astype(np.int16), restarts, freed))

    def _run(self) -> Stop:
        """Returns the first obstacle since the last host went, or else the latest before that."""
        obstacle = self._begin()
        if obstacle is None:
            self._note_level()
        failures: Counter[int] = Counter()  # in a row, by cluster
        failing = False
        while self._packing.switched_on.sum() > 1 and (host := self._cheapest(failures)) is not None:
            stop = self._switch_off(host)
            self._stuck[host] = True
            cluster = int(self._rules.domains[host])
            if stop is None:
                self._note_level()
                failures[cluster] = 0
            else:
                failures[cluster] += 1
                obstacle = obstacle if failing else stop
            failing = stop is not None
        return obstacle or Stop("rule")


def _relative(values: Array) -> Array:
    """Each over the mean. The sum is of integers, so its order does not matter."""
    return values * float(len(values)) / max(int(values.sum()), 1)
