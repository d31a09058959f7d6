"""The format's evacuation: the VMs of drained hosts are spread over the others, and no other VM moves."""

from fractions import Fraction

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.actions import Action
from cara_audit.engine.placement.rules import Bundles, Occupancy, Rules

_SPARE_TRIES = 1000


class _Evacuation:
    def __init__(self, rules: Rules, weights: Array) -> None:
        evicted = rules.evicted
        leaving = [bundle for bundle in rules.home_bundles() if evicted[bundle].any()]
        leaving.sort(key=lambda bundle: (-weights[bundle].sum(), bundle[0]))
        self._rules = rules
        self._weights = weights
        self._carried = np.zeros(rules.hosts, np.int64)
        np.add.at(self._carried, rules.homes, weights)
        self.state = Occupancy(rules, rules.homes)
        self.bundles = Bundles(rules, leaving)
        self.waiting = np.ones(len(leaving), bool)
        self._open = np.array([self.state.open_to(bundle) for bundle in leaving])  # true of those that wait
        self._choices = self._open.sum(axis=1)

    def next(self) -> tuple[int, Array]:
        """The waiting bundle with the fewest open hosts, and those hosts."""
        left = np.flatnonzero(self.waiting)
        k = int(left[self._choices[left].argmin()])
        return k, np.flatnonzero(self._open[k])

    def least_loaded(self, hosts: Array) -> int:
        capacities = self._rules.capacities
        shares = self._carried[hosts] / capacities[hosts]
        # Rounding keeps the order of two quotients, or makes them equal.
        nearest = hosts[shares == shares.min()].tolist()
        return int(min(nearest, key=lambda host: Fraction(self._carried.item(host), capacities.item(host))))

    def put(self, k: int, host: int) -> None:
        """Place a bundle or, if `host` is its home, let it wait again."""
        rules = self._rules
        bundle = self.bundles[k]
        source = self.state.action[bundle[0]]
        self.state.move_all(bundle, host)
        self._carried[source] -= self._weights[bundle].sum()
        self._carried[host] += self._weights[bundle].sum()
        self.waiting[k] = rules.drained[host]
        changed = source if self.waiting[k] else host
        self._choices -= self._open[:, changed]
        self._open[:, changed] = self.state.takes(changed, self.bundles)
        self._choices += self._open[:, changed]
        rivals = rules.rivals(*bundle.tolist()) if rules.inventory.zones else []
        for other in [k, *self.bundles.of(rivals)]:
            self._open[other] = self.state.open_to(self.bundles[other])
            self._choices[other] = self._open[other].sum()


def evacuation(rules: Rules, weights: Array) -> Action | None:
    """The first way, depth first, to place every VM of the drained hosts. No other VM moves."""
    if not rules.evicted.any():
        return tuple(rules.homes.tolist())
    plan = _Evacuation(rules, weights)
    path = [plan.next()]
    tries = len(plan.bundles) + _SPARE_TRIES
    while path and tries:
        k, hosts = path.pop()
        if not plan.waiting[k]:
            plan.put(k, rules.homes[plan.bundles[k][0]])
        if not len(hosts):
            continue
        host = plan.least_loaded(hosts)
        path.append((k, hosts[hosts != host]))
        plan.put(k, host)
        tries -= 1
        if not plan.waiting.any():
            return tuple(plan.state.action.tolist())
        path.append(plan.next())
    return None
