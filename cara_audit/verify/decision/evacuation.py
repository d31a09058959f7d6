"""The evacuation of drained hosts, which is the incumbent that a repair must beat."""

from fractions import Fraction

import numpy as np

from cara_audit.verify.decision.rules import Layout, Rules
from cara_audit.verify.record.shapes import Action

SPARE_TRIES = 1000


def weights_of(search: np.ndarray) -> np.ndarray:
    """Each VM's coarse loads, summed over the Search bank [scene, vm, time]."""
    return np.minimum(search >> 28, 2**18).sum(axis=(0, 2))


class _Evacuation:
    def __init__(self, rules: Rules, weights: np.ndarray) -> None:
        self.rules, self.layout = rules, Layout(rules, tuple(rules.home))
        leaving = np.flatnonzero(rules.drained[rules.home])
        bundles = [np.flatnonzero(rules.bundle == lowest) for lowest in np.unique(rules.bundle[leaving])]
        # Heaviest first, so that the first with the fewest open hosts wins its ties.
        self.bundles = sorted(bundles, key=lambda vms: -int(weights[vms].sum()))
        self.weights = weights
        self._vms = np.concatenate(self.bundles)
        self._starts = np.cumsum([0, *map(len, self.bundles[:-1])])
        self._sizes = np.add.reduceat(rules.sizes[self._vms], self._starts)
        self._peaceful = np.array([not rules.rivals[np.ix_(vms, vms)].any() for vms in self.bundles])
        self.open = np.array([self._open_bundles(host) for host in range(len(rules.room))])  # [host, bundle]
        self.choices = self.open.sum(axis=0)

    def _open_bundles(self, host: int) -> np.ndarray:
        fits = (self.layout.used[host] + self._sizes <= self.rules.room[host]).all(axis=1)
        allowed = np.logical_and.reduceat(self.layout.allowed(self._vms, np.array(host)), self._starts)
        return fits & allowed & self._peaceful

    def put(self, bundle: int, host: int) -> None:
        source = self.layout.host[self.bundles[bundle][0]]
        for vm in self.bundles[bundle].tolist():
            self.layout.move(vm, host)
        for changed in (source, host):
            self.choices -= self.open[changed]
            self.open[changed] = self._open_bundles(changed)
            self.choices += self.open[changed]

    def next_bundle(self) -> tuple[int, list[int]] | None:
        """The bundle to place, and its open hosts with the best last. None once all are placed."""
        waiting = np.flatnonzero(self.rules.drained[self.layout.host[self._vms[self._starts]]])
        if not len(waiting):
            return None
        bundle = int(waiting[self.choices[waiting].argmin()])
        carried = np.zeros(len(self.open), np.int64)
        np.add.at(carried, self.layout.host, self.weights)
        hosts, capacities = np.flatnonzero(self.open[:, bundle]).tolist(), self.rules.inventory.capacities
        return bundle, sorted(hosts, key=lambda host: Fraction(int(carried[host]), capacities[host]))[::-1]


def evacuate(rules: Rules, weights: np.ndarray) -> Action | None:
    """The first way, depth first, to place every VM of the drained hosts. None if none is found in time."""
    if not rules.drained[rules.home].any():
        return tuple(rules.home.tolist())
    state, path = _Evacuation(rules, weights), []
    tries = len(state.bundles) + SPARE_TRIES
    while (step := state.next_bundle()) is not None:
        path.append(step)
        while path and not path[-1][1]:
            bundle, _ = path.pop()
            state.put(bundle, rules.home[state.bundles[bundle][0]])
        if not path or not tries:
            return None
        state.put(path[-1][0], path[-1][1].pop())
        tries -= 1
    return tuple(state.layout.host.tolist())
