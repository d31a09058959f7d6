"""An inventory's rules: which host may take which VM, and whether an action keeps them all."""

import functools
import itertools

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.actions import Action, as_array
from cara_audit.protocol.fleet import Inventory


class Rules:
    """The inventory as arrays. `max_vms`, unless it is 0, is one more limit, which each VM takes one of."""

    def __init__(self, inventory: Inventory, placement: Action, max_vms: int) -> None:
        self.inventory, self.homes = inventory, as_array(placement)
        vms, self.hosts = len(placement), len(inventory.capacities)
        self.capacities = as_array(inventory.capacities)
        self.clusters = np.unique(np.array(inventory.clusters, object), return_inverse=True)[1]
        self.drained = np.isin(np.arange(self.hosts), inventory.drained)
        self.pinned = np.isin(np.arange(vms), inventory.pinned)
        limits = [(limit.vms, limit.hosts) for limit in inventory.limits]
        limits += [((1,) * vms, (max_vms,) * self.hosts)] * bool(max_vms)
        self.sizes = as_array(sizes for sizes, _ in limits).reshape(-1, vms).T  # [vm, limit]
        self.room = as_array(room for _, room in limits).reshape(-1, self.hosts).T  # [host, limit]
        self.rivals = np.zeros((vms, vms), bool)  # VMs that share an `apart` label
        for group in inventory.apart:
            self.rivals[np.ix_(group.vms, group.vms)] = True
        np.fill_diagonal(self.rivals, False)

    @functools.cached_property
    def leaders(self) -> Array:
        """The lowest VM of each VM's bundle: those tied to it by a `together` label and a home."""
        leaders = np.arange(len(self.homes))
        for group in self.inventory.together:
            for _, mates in itertools.groupby(sorted(group.vms, key=self.homes.item), self.homes.item):
                joined = leaders[list(mates)]
                leaders[np.isin(leaders, joined)] = joined.min()
        return leaders

    def bundles(self) -> list[Array]:
        by_leader = np.argsort(self.leaders, kind="stable")
        return np.split(by_leader, np.flatnonzero(np.diff(self.leaders[by_leader])) + 1)

    def moves(self, action: Action | Array) -> int:
        return int(np.count_nonzero(self.homes != action))

    def may_enter(self, vms: Array, hosts: Array) -> Array:
        """What does not depend on the other VMs. The two arguments broadcast."""
        same_cluster = self.clusters[self.homes[vms]] == self.clusters[hosts]
        return np.asarray(same_cluster & ~self.pinned[vms] & ~self.drained[hosts])

    def kept_by(self, action: Action) -> bool:
        state = Occupancy(self, as_array(action))
        hosts, guests = state.action, np.flatnonzero(state.action != self.homes)
        there = hosts[guests]
        return bool(
            not self.drained[hosts].any()
            and (hosts[self.leaders] == hosts).all()
            and self.may_enter(guests, there).all()
            and (state.used[there] <= self.room[there]).all()
            and not state.rivals[there, guests].any()
        )


class Occupancy:
    """Where the VMs are at one moment, and what that leaves on each host."""

    def __init__(self, rules: Rules, action: Array) -> None:
        self.rules, self.action = rules, action.copy()
        self.used = np.zeros_like(rules.room)
        np.add.at(self.used, action, rules.sizes)
        self.rivals = np.zeros((rules.hosts, len(action)), np.int16)  # [host, vm]: the VM's rivals there
        for vm in {vm for group in rules.inventory.apart for vm in group.vms}:
            self.rivals[action[vm]] += rules.rivals[vm]

    def move(self, vm: int, host: int) -> None:
        for place, sign in ((self.action[vm], -1), (host, 1)):
            self.used[place] += sign * self.rules.sizes[vm]
            self.rivals[place] += sign * self.rules.rivals[vm]
        self.action[vm] = host

    def legal(self, vms: Array, hosts: Array) -> Array:
        """Whether each VM could move, alone, to each host. The two arguments broadcast."""
        rules = self.rules
        fits = (self.used[hosts] + rules.sizes[vms] <= rules.room[hosts]).all(axis=-1)
        free = (self.action[vms] != hosts) & (self.rivals[hosts, vms] == 0)
        return np.asarray(rules.may_enter(vms, hosts) & fits & free)

    def open_to(self, bundle: Array) -> Array:
        """For each host, whether it would admit all of these VMs at once."""
        rules = self.rules
        each = self.legal(bundle[:, None], np.arange(rules.hosts)).all(axis=0)
        if len(bundle) == 1:
            return np.asarray(each)
        fits = (self.used + rules.sizes[bundle].sum(axis=0) <= rules.room).all(axis=1)
        return np.asarray(each & fits & ~rules.rivals[np.ix_(bundle, bundle)].any())
