"""The plain evacuation of drained hosts, which is the incumbent that a repair must beat."""

from fractions import Fraction

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.actions import Action
from cara_audit.engine.placement.rules import Occupancy, Rules
from cara_audit.engine.placement.strain import coarse
from cara_audit.errors import InputError

_SPARE_TRIES = 1000


class NoRoomError(InputError):
    """`vms` found no host: none at all from the start if `alone`, else in the ways that were tried."""

    def __init__(self, vms: list[int], alone: bool, exhausted: bool) -> None:
        super().__init__("the drained hosts cannot be emptied")
        self.vms, self.alone, self.exhausted = vms, alone, exhausted


class _Evacuation:
    def __init__(self, rules: Rules, weights: Array) -> None:
        self.state, self._rules, self._weights = Occupancy(rules, rules.homes), rules, weights
        leaving = [bundle for bundle in rules.bundles() if rules.drained[rules.homes[bundle[0]]]]
        self.bundles = sorted(leaving, key=lambda bundle: (-weights[bundle].sum(), bundle[0]))
        self.open = np.array([self.state.open_to(bundle) for bundle in self.bundles])
        self._vms = np.concatenate(self.bundles)
        self._starts = np.cumsum([0, *map(len, self.bundles[:-1])])
        self._sizes = np.add.reduceat(rules.sizes[self._vms], self._starts)
        self._at_first, self.waiting = self.open.copy(), np.ones(len(self.bundles), bool)

    def next(self) -> tuple[int, list[int]]:
        """The bundle with the fewest open hosts, and those hosts, the least loaded last."""
        left = np.flatnonzero(self.waiting)
        k = int(left[self.open[left].sum(axis=1).argmin()])
        carried = np.zeros(self._rules.hosts, np.int64)
        np.add.at(carried, self.state.action, self._weights)
        hosts, capacities = np.flatnonzero(self.open[k]).tolist(), self._rules.capacities
        return k, sorted(hosts, key=lambda host: Fraction(int(carried[host]), int(capacities[host])))[::-1]

    def put(self, k: int, host: int) -> None:
        source = self.state.action[self.bundles[k][0]]
        for vm in self.bundles[k].tolist():
            self.state.move(vm, host)
        self.waiting[k] = self._rules.drained[host]
        for changed in (source, host):
            fits = (self.state.used[changed] + self._sizes <= self._rules.room[changed]).all(axis=1)
            rivals = np.add.reduceat(self.state.rivals[changed, self._vms], self._starts)
            self.open[:, changed] = self._at_first[:, changed] & fits & (rivals == 0)


def evacuation(rules: Rules, search: Array) -> Action:
    """The first way, depth first, to place every VM of the drained hosts. No other VM moves."""
    if not rules.drained[rules.homes].any():
        return tuple(rules.homes.tolist())
    plan = _Evacuation(rules, coarse(search).sum(axis=1, dtype=np.int64))
    if stuck := [vm for k in np.flatnonzero(~plan.open.any(axis=1)) for vm in plan.bundles[k].tolist()]:
        raise NoRoomError(sorted(stuck), alone=True, exhausted=True)
    path, tries = [plan.next()], len(plan.bundles) + _SPARE_TRIES
    while path and tries:
        k, hosts = path[-1]
        if not hosts:
            plan.put(k, rules.homes[plan.bundles[k][0]])
            path.pop()
            continue
        plan.put(k, hosts.pop())
        tries -= 1
        if not plan.waiting.any():
            return tuple(plan.state.action.tolist())
        path.append(plan.next())
    raise NoRoomError(np.flatnonzero(rules.drained[rules.homes]).tolist(), alone=False, exhausted=not path)
