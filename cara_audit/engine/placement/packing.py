"""A placement under change, which every heuristic on an inventory works on: who is where, under what load."""

from collections.abc import Iterable

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.actions import Action, as_array
from cara_audit.engine.placement.rules import NOWHERE, Bundles, Occupancy, Rules
from cara_audit.engine.placement.strain import Aim

NONE = np.array([-1])  # in the place of bundles: nothing leaves, or nothing comes
_BUSY_ONE_IN = 100  # a busy load is one that is passed at one time in this many


def busy_load(load: Array) -> int:
    rank = len(load) - 1 - len(load) // _BUSY_ONE_IN
    return int(np.partition(load, rank)[rank])


class Packing:
    """A bundle is its position in `bundles`. To take changes back, `restore` a copy of `action`."""

    def __init__(self, rules: Rules, aim: Aim, start: Action | Array) -> None:
        strain = aim.strain
        self.rules = rules
        self.aim = aim
        self.state = Occupancy(rules, np.asarray(start, np.int64))
        self.action = self.state.action
        self.switched_on = rules.takers | self.in_use

        self.bundles = Bundles(rules, rules.bundles())
        self.movable = self.bundles.all(~rules.fixed[self.bundles.vms])
        self._series = np.concatenate([*map(strain.total, self.bundles), strain.nothing])  # the last is NONE
        self.weights = as_array(map(busy_load, self._series))
        self._possible: dict[int, Array] = {}

        self.loads = np.zeros((rules.hosts + 1, strain.columns), strain.series.dtype)  # the last is NOWHERE
        for vm, host in enumerate(self.action.tolist()):
            self.loads[host] += strain.series[vm]
        self._measures = np.zeros((3, rules.hosts), np.int64)
        self._changed = set(range(rules.hosts))

    def _measured(self, row: int) -> Array:
        """A host is measured only when asked for, since most moves of a search are taken back."""
        strain = self.aim.strain
        for host in self._changed - {NOWHERE}:
            load = self.loads[host]
            overloads = np.count_nonzero(load > strain.capacities[host])
            self._measures[:, host] = strain.under(host, load[None]), overloads, busy_load(load)
        self._changed.clear()
        return np.asarray(self._measures[row])

    @property
    def strains(self) -> Array:
        return self._measured(0)

    @property
    def overloads(self) -> Array:
        """For each host, at how many times it is overloaded."""
        return self._measured(1)

    @property
    def busy(self) -> Array:
        return self._measured(2)

    @property
    def in_use(self) -> Array:
        return np.asarray(np.bincount(self.action, minlength=self.rules.hosts) > 0)

    def as_action(self) -> Action:
        return tuple(self.action.tolist())

    def host_of(self, bundle: int) -> int:
        return int(self.action[self.bundles.firsts[bundle]])

    def on(self, host: int) -> Array:
        """The host's bundles, the heaviest first."""
        bundles = as_array(self.bundles.of(np.flatnonzero(self.action == host).tolist()))
        return bundles[np.argsort(-self.weights[bundles], kind="stable")]

    def _shift(self, vm: int, host: int) -> None:
        source = self.action.item(vm)
        self.state.move(vm, host)
        self.loads[source] -= self.aim.strain.series[vm]
        self.loads[host] += self.aim.strain.series[vm]
        self._changed |= {source, host}

    def move(self, bundle: int, host: int) -> None:
        for vm in self.bundles[bundle].tolist():
            self._shift(vm, host)

    def lift(self, bundles: Iterable[int]) -> None:
        for bundle in bundles:
            self.move(bundle, NOWHERE)

    def restore(self, action: Array) -> None:
        for vm in np.flatnonzero(self.action != action).tolist():
            self._shift(vm, action.item(vm))

    def possible(self, bundle: int) -> Array:
        """The other hosts that are switched on, and on which the bundle could end if they were empty."""
        if bundle not in self._possible:
            rules = self.rules
            allowed = rules.may_end_on(self.bundles[bundle][:, None], np.arange(rules.hosts)).all(axis=0)
            fits = (self.bundles.sizes[bundle] <= rules.room).all(axis=1)
            hosts = np.flatnonzero(allowed & fits & ~self.bundles.torn[bundle])
            self._possible[bundle] = hosts.astype(np.int16)
        hosts = self._possible[bundle]
        return np.asarray(hosts[self.switched_on[hosts] & (hosts != self.host_of(bundle))], np.int64)

    def free(self, hosts: Array | int) -> Array:
        """[host, limit]: the room that is left."""
        return np.asarray(self.rules.room[hosts] - self.state.used[hosts])

    def friendly(self, bundle: int, hosts: Array) -> Array:
        """Those of these hosts whose zones hold no rival of the bundle."""
        vms = self.bundles[bundle]
        if not any(self.rules.labels[vm] for vm in vms.tolist()):
            return hosts
        return np.asarray(hosts[~self.state.meets_rival(vms[:, None], hosts).any(axis=0)])

    def open_to(self, bundle: int) -> Array:
        """The possible hosts that can take the bundle as things stand."""
        hosts = self.possible(bundle)
        return self.friendly(bundle, hosts[(self.bundles.sizes[bundle] <= self.free(hosts)).all(axis=1)])

    def roomiest(self, hosts: Array, count: int) -> Array:
        """Those with the most capacity to spare when they are busy."""
        spare = self.aim.strain.capacities[hosts] - self.busy[hosts]
        return hosts[np.argsort(-spare, kind="stable")[:count]]

    def bill(self, bundles: Array, hosts: Array) -> Array:
        """[(moves, price), bundle, host]: what is added if the bundle goes there. Going home refunds."""
        counts = self.bundles.counts[bundles]
        vms = np.concatenate([self.bundles[bundle] for bundle in bundles.tolist()])[:, None]
        homes = self.rules.homes[vms]
        moves = (hosts != homes).astype(np.int64) - (self.action[vms] != homes)
        return np.add.reduceat([moves, moves * self.aim.prices[vms]], counts.cumsum() - counts, axis=1)

    def added_strain(self, hosts: Array, leaving: Array, coming: Array) -> Array:
        """[host, coming]: the change in each host's strain if its item of `leaving` left, and one came."""
        loads = self.loads[hosts] - self._series[leaving]
        rows = np.repeat(np.arange(len(loads)), len(coming))
        pairs = np.column_stack([rows, np.tile(coming, len(loads))])
        after = self.aim.strain.of(hosts, loads, self._series, pairs)
        return np.asarray(after.reshape(len(loads), len(coming)) - self.strains[hosts, None])
