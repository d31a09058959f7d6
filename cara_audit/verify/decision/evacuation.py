"""The plain evacuation of drained hosts."""

from collections.abc import Iterator

import numpy as np

from cara_audit.verify.decision.placing import place_all
from cara_audit.verify.decision.rules import Layout, Rulebook
from cara_audit.verify.record.shapes import Action


def weights_of(search: np.ndarray) -> np.ndarray:
    """Each VM's coarse loads, summed over the Search bank [scene, vm, time]."""
    return np.array([np.minimum(loads >> 28, 2**18).sum() for loads in search.transpose(1, 0, 2)])


class _Evacuation:
    """The bundles of the drained hosts, heaviest first. Tables [bundle, host] say where each could go."""

    def __init__(self, rules: Rulebook, weights: np.ndarray) -> None:
        self.rules = rules
        self.weights = weights
        self.layout = Layout(rules)
        leaving = [vms for vms in rules.bundles if rules.evicted[vms].any()]
        self.bundles = sorted(leaving, key=lambda vms: -weights[vms].sum())
        self.bundle_of = {vm: number for number, vms in enumerate(self.bundles) for vm in vms}
        self.waiting = np.ones(len(self.bundles), bool)
        self.sizes = np.array([rules.sizes[vms].sum(axis=0) for vms in self.bundles])
        self.has_room = np.array([(size <= self.layout.spare).all(axis=1) for size in self.sizes])
        self.otherwise_open = np.array([self.layout.open_but_for_room(vms) for vms in self.bundles])
        self.host_weights = np.zeros(len(rules.host_names), np.int64)
        np.add.at(self.host_weights, rules.home, weights)

    def _put(self, vms: list[int], host: int) -> None:
        before = self.layout.host[vms[0]]
        for vm in vms:
            self.layout.move(vm, host)
        self.host_weights[before] -= self.weights[vms].sum()
        self.host_weights[host] += self.weights[vms].sum()
        for changed in (before, host):
            self.has_room[:, changed] = (self.sizes <= self.layout.spare[changed]).all(axis=1)
        rivals = set().union(*map(self.rules.rivals, vms))
        for number in {self.bundle_of[rival] for rival in rivals if rival in self.bundle_of}:
            self.otherwise_open[number] = self.layout.open_but_for_room(self.bundles[number])

    def _fullness(self, host: int) -> int:
        """Ordered as weight / c is: two such fractions that differ do so by 2^-88 or more."""
        return (int(self.host_weights[host]) << 88) // int(self.rules.capacities[host])

    def _next(self) -> tuple[int, list[int]]:
        """The waiting bundle with the fewest open hosts, and those hosts, the emptiest first."""
        open_to = self.has_room & self.otherwise_open
        waiting = np.flatnonzero(self.waiting)
        number = int(waiting[open_to.sum(axis=1)[waiting].argmin()])
        return number, sorted(np.flatnonzero(open_to[number]).tolist(), key=self._fullness)

    def ways(self, _placed: int) -> Iterator[bool]:
        number, hosts = self._next()
        vms = self.bundles[number]
        self.waiting[number] = False
        for host in hosts:
            self._put(vms, host)
            yield True
            self._put(vms, self.rules.placement[vms[0]])
        self.waiting[number] = True


def evacuate(rules: Rulebook, weights: np.ndarray) -> Action | None:
    """The first way, depth first, to place every VM of the drained hosts. None if none is found in time."""
    search = _Evacuation(rules, weights)
    return tuple(search.layout.host) if place_all(len(search.bundles), search.ways) else None
