"""A placement under change: which bundle is on which host, and what load that puts on each."""

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.rules import Bundles, Occupancy, Rules
from cara_audit.engine.placement.strain import Strain, coarse

_BUSY_ONE_IN = 100  # a busy load is one that is passed at one time in this many


def busy_load(load: Array) -> int:
    rank = len(load) - 1 - len(load) // _BUSY_ONE_IN
    return int(np.partition(load, rank)[rank])


class Packing:
    """Every move is logged, so that an attempt can be taken back."""

    def __init__(self, rules: Rules, strain: Strain, start: Array, max_moves: int | None) -> None:
        self.rules = rules
        self.strain = strain
        self.state = Occupancy(rules, start)
        self.spare_moves = (max_moves or len(start)) - rules.moves(start)
        self.switched_on = rules.takers | (np.bincount(start, minlength=rules.hosts) > 0)
        self.log: list[tuple[int, int]] = []  # each moved bundle, and where it came from

        self.bundles = Bundles(rules, rules.bundles())
        self.movable = self.bundles.all(~rules.fixed[self.bundles.vms])
        self.series = np.concatenate([strain.total(bundle) for bundle in self.bundles])
        self.weights = np.array([busy_load(row) for row in self.series])
        self.where = start[self.bundles.firsts]

        self.capacities = coarse(rules.capacities.reshape(-1, 1))[:, 0]
        self.loads = np.zeros((rules.hosts, self.series.shape[1]), self.series.dtype)
        for bundle, host in enumerate(self.where.tolist()):
            self.loads[host] += self.series[bundle]
        self.strains = np.zeros(rules.hosts, np.int64)
        self.overloads = np.zeros(rules.hosts, np.int64)
        self.busy = np.zeros(rules.hosts, np.int64)
        for host in range(rules.hosts):
            self._measure(host)

    def _measure(self, host: int) -> None:
        load = self.loads[host]
        self.strains[host] = self.strain.under(host, load[None])
        self.overloads[host] = np.count_nonzero(load > self.capacities[host])
        self.busy[host] = busy_load(load)

    @property
    def in_use(self) -> Array:
        return np.asarray(np.bincount(self.where, minlength=self.rules.hosts) > 0)

    def on(self, host: int) -> Array:
        """The host's bundles, the heaviest first."""
        bundles = np.flatnonzero(self.where == host)
        return bundles[np.argsort(-self.weights[bundles], kind="stable")]

    def spent(self, bundle: int, host: int) -> int:
        """How many more VMs would be away from home if the bundle went there."""
        homes = self.rules.homes[self.bundles[bundle]].tolist()
        return homes.count(int(self.where[bundle])) - homes.count(host)

    def _shift(self, bundle: int, host: int) -> None:
        source = int(self.where[bundle])
        self.spare_moves -= self.spent(bundle, host)
        self.state.move_all(self.bundles[bundle], host)
        self.where[bundle] = host
        self.loads[source] -= self.series[bundle]
        self.loads[host] += self.series[bundle]
        self._measure(source)
        self._measure(host)

    def move(self, bundle: int, host: int) -> None:
        self.log.append((bundle, int(self.where[bundle])))
        self._shift(bundle, host)

    def undo(self, mark: int) -> None:
        """Take back the moves since the log was `mark` long."""
        while len(self.log) > mark:
            self._shift(*self.log.pop())

    def open_to(self, bundle: int) -> Array:
        """For each host, whether it is switched on and would admit the bundle."""
        return np.asarray(self.state.open_to(self.bundles[bundle]) & self.switched_on)

    def roomiest(self, hosts: Array, count: int) -> Array:
        """Those with the most capacity to spare when they are busy."""
        spare = self.capacities[hosts] - self.busy[hosts]
        return hosts[np.argsort(-spare, kind="stable")[:count]]

    def strains_with(self, host: int, coming: Array, leaving: Array | None = None) -> Array:
        """[leaving, coming]: the change in the host's strain if one of these bundles left and one came."""
        loads = self.loads[host][None]
        if leaving is not None:
            loads = loads - self.series[leaving]
        rows = np.repeat(np.arange(len(loads)), len(coming))
        pairs = np.column_stack([rows, np.tile(coming, len(loads))])
        after = self.strain.of(host, loads, self.series, pairs)
        return np.asarray(after.reshape(len(loads), -1) - self.strains[host])

    def relief(self, host: int, leaving: Array) -> Array:
        """For each of these bundles, the strain that the host would lose with it."""
        pairs = np.column_stack([np.arange(len(leaving)), np.zeros_like(leaving)])
        after = self.strain.of(host, self.loads[host] - self.series[leaving], self.strain.nothing, pairs)
        return np.asarray(self.strains[host] - after)
