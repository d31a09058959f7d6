"""An inventory's rules: which host may take which VM, and whether an action keeps them all."""

import functools
from collections.abc import Hashable, Iterable, Iterator, Sequence
from fractions import Fraction

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.actions import Action, as_array, canonical
from cara_audit.protocol.fleet import Group, Inventory

NOWHERE = -1  # the host of a VM that a search has taken out


def _marked(size: int, positions: Iterable[int]) -> Array:
    marks = np.zeros(size, bool)
    marks[list(positions)] = True
    return marks


def _numbered(values: Iterable[Hashable]) -> Array:
    return as_array(canonical(values))


def leaders_of(together: Sequence[Group], places: Array) -> Array:
    """The lowest VM that each is tied to. Two VMs are tied if they share a label and a place."""
    above: dict[int, int] = {}

    def top(vm: int) -> int:
        while vm in above:
            above[vm] = above.get(above[vm], above[vm])
            vm = above[vm]
        return vm

    for group in together:
        firsts: dict[int, int] = {}
        for vm in group.vms:
            low, high = sorted((top(vm), top(firsts.setdefault(places.item(vm), vm))))
            if low != high:
                above[high] = low
    leaders = np.arange(len(places))
    leaders[list(above)] = [top(vm) for vm in above]
    return leaders


def by_leader(leaders: Array) -> list[Array]:
    """The VMs of each leader, the lowest leader's first."""
    vms = np.argsort(leaders, kind="stable")
    return np.split(vms, np.flatnonzero(np.diff(leaders[vms])) + 1)


class Rules:
    """The inventory as arrays. `max_vms`, unless it is 0, is one more limit, which each VM takes one of."""

    def __init__(self, inventory: Inventory, placement: Action, max_vms: int) -> None:
        vms = len(placement)
        self.inventory = inventory
        self.homes = as_array(placement)
        self.hosts = len(inventory.capacities)
        ceiling = Fraction(inventory.ceiling)
        self.capacities = as_array(int(ceiling * capacity) for capacity in inventory.capacities)
        self.clusters = _numbered(inventory.clusters)
        self.zones = _numbered(inventory.zones.values if inventory.zones else range(self.hosts))
        self.drained = _marked(self.hosts, inventory.drained)
        self.takers = ~self.drained
        self.fixed = np.zeros(vms, bool)
        self.agents = np.zeros(vms, bool)  # they stay, and end with their host
        self.domains = self.clusters  # no VM leaves its domain
        for rule in inventory.rules:
            if rule.kind in ("pin", "agent"):
                named = slice(None) if rule.vms is None else list(rule.vms)
                self.fixed[named] = True
                self.agents[named] |= rule.kind == "agent"
            elif rule.kind == "within":
                self.domains = _numbered((2 * self.domains + _marked(self.hosts, rule.hosts)).tolist())
            elif rule.vms is None:
                self.takers &= _marked(self.hosts, rule.hosts)

        limits = [(limit.vms, limit.hosts) for limit in inventory.limits]
        if max_vms:
            limits.append(((1,) * vms, (max_vms,) * self.hosts))
        self.sizes = as_array(sizes for sizes, _ in limits).reshape(len(limits), vms).T.copy()  # [vm, limit]
        self.room = as_array(room for _, room in limits).reshape(-1, self.hosts).T.copy()  # [host, limit]

        self.labels: list[list[int]] = [[] for _ in placement]  # of `apart`, for each VM
        for label, group in enumerate(inventory.apart):
            for vm in group.vms:
                self.labels[vm].append(label)
        self._label_counts = as_array(map(len, self.labels))
        self._label_ends = self._label_counts.cumsum()
        self._all_labels = as_array(label for labels in self.labels for label in labels)

        self.kinds, self.usable, self.listed = self._host_sets()

    def _host_sets(self) -> tuple[Array, Array, Array]:
        """Each VM's kind. Then, by [kind, host], whether it may restart there, and whether its cluster and
        `allowed` alone would let it."""
        rules = [rule for rule in self.inventory.rules if rule.kind != "pin"]
        items: list[list[int]] = [[] for _ in self.homes]
        for position, rule in enumerate(rules):
            for vm in range(len(items)) if rule.vms is None else rule.vms:
                items[vm].append(position)
        traits = list(zip(self.clusters[self.homes].tolist(), map(tuple, items), strict=True))
        distinct = list(dict.fromkeys(traits))
        lists = [_marked(self.hosts, rule.hosts) for rule in rules]
        listed = as_array(cluster for cluster, _ in distinct)[:, None] == self.clusters
        usable = listed & ~self.drained
        for kind, (_, positions) in enumerate(distinct):
            for position in positions:
                usable[kind] &= lists[position]
                if rules[position].kind == "allowed":
                    listed[kind] &= lists[position]
        return _numbered(traits), usable, listed

    @functools.cached_property
    def choices(self) -> Array:
        """How many hosts `allowed` leaves each VM in its cluster. An agent has none."""
        return np.asarray(self.listed.sum(axis=1)[self.kinds] * ~self.agents)

    @functools.cached_property
    def vm_domains(self) -> Array:
        """Where each VM may go. The home of a VM to be made is in no domain with real hosts."""
        firsts = self.usable.argmax(axis=1)[self.kinds]
        return np.asarray(self.domains[np.where(self.usable[self.kinds, firsts], firsts, self.homes)])

    @functools.cached_property
    def leaders(self) -> Array:
        """For each VM, the lowest that must share its host. Under `mend`, that may have another home."""
        places = np.zeros_like(self.homes) if self.inventory.mend else self.homes
        return leaders_of(self.inventory.together, places)

    def bundles(self) -> list[Array]:
        """The sets of VMs that must share a host. Under `mend`, one's VMs may have different homes."""
        return by_leader(self.leaders)

    def home_bundles(self) -> list[Array]:
        """The format's bundles, whose VMs share a home."""
        return by_leader(leaders_of(self.inventory.together, self.homes))

    def labels_of(self, vms: Array) -> tuple[Array, Array]:
        """One item for each `apart` label of each of these VMs: the VM's position here, and the label."""
        counts = self._label_counts[vms]
        positions = np.repeat(np.arange(len(vms)), counts)
        shifts = self._label_ends[vms] - counts.cumsum()
        return positions, self._all_labels[np.arange(len(positions)) + shifts[positions]]

    def rivals(self, *vms: int) -> list[int]:
        """The other VMs that share an `apart` label with any of these."""
        labels = {label for vm in vms for label in self.labels[vm]}
        return sorted({other for label in labels for other in self.inventory.apart[label].vms} - {*vms})

    def has_rivals_within(self, bundle: Array) -> bool:
        labels = [label for vm in bundle.tolist() for label in self.labels[vm]]
        return len(set(labels)) < len(labels)

    def moves(self, action: Action | Array) -> int:
        return int(np.count_nonzero(self.homes != action))

    @property
    def evicted(self) -> Array:
        """The VMs that a drain sends away."""
        return np.asarray(self.drained[self.homes] & ~self.agents)

    def can_go(self, action: Array) -> Array:
        """The hosts that are not kept, and hold nothing but agents."""
        return ~_marked(self.hosts, [*action[~self.agents].tolist(), *self.inventory.kept])

    def may_restart_on(self, vms: Array, hosts: Array) -> Array:
        """By every rule but a pin. The two arguments broadcast, as in the next two."""
        return np.asarray(self.usable[self.kinds[vms], hosts])

    def may_enter(self, vms: Array, hosts: Array) -> Array:
        """All that admission needs, but for what depends on the other VMs."""
        return np.asarray(self.may_restart_on(vms, hosts) & ~self.fixed[vms])

    def may_end_on(self, vms: Array, hosts: Array) -> Array:
        """As `may_enter`, but a VM may also stay at home, unless a drain or `mend` forbids that."""
        stays = ~self.drained[hosts] | self.agents[vms]
        if self.inventory.mend:
            stays = stays & self.listed[self.kinds[vms], hosts]
        return np.where(self.homes[vms] == hosts, stays, self.may_enter(vms, hosts))

    def used(self, action: Array) -> Array:
        """[host, limit]: what the VMs take."""
        used = np.empty_like(self.room)
        for limit, sizes in enumerate(self.sizes.T):
            used[:, limit] = np.bincount(action, sizes, self.hosts)  # exact: the sum is below 2^53
        return used

    def clashing(self, action: Array) -> Array:
        """For each VM, whether its zone holds another of one of its `apart` labels."""
        clashing = np.zeros(len(action), bool)
        if self.inventory.apart:
            vms, labels = self.labels_of(np.arange(len(action)))
            seats = labels * self.hosts + self.zones[action[vms]]
            _, seat, counts = np.unique(seats, return_inverse=True, return_counts=True)
            clashing[vms[counts[seat] > 1]] = True
        return clashing

    def kept_by(self, action: Action | Array) -> bool:
        hosts = np.asarray(action, np.int64)
        if not self.may_end_on(np.arange(len(hosts)), hosts).all() or (hosts[self.leaders] != hosts).any():
            return False
        judged = (hosts != self.homes) | self.inventory.mend
        crowded = np.asarray((self.used(hosts) > self.room).any(axis=1))
        return not (judged & (crowded[hosts] | self.clashing(hosts))).any()


class Bundles:
    """Some sets of VMs that each move as one, as arrays."""

    def __init__(self, rules: Rules, members: list[Array]) -> None:
        self._members = members
        self.counts = as_array(map(len, members))
        self.vms = np.concatenate([self.counts[:0], *members])
        self._starts = self.counts.cumsum() - self.counts
        self._positions = {vm: k for k, vms in enumerate(members) for vm in vms.tolist()}
        self.firsts = self.vms[self._starts]
        self.sizes = np.add.reduceat(rules.sizes[self.vms], self._starts)
        self.torn = np.array([len(vms) > 1 and rules.has_rivals_within(vms) for vms in members], bool)

    def __len__(self) -> int:
        return len(self._members)

    def __getitem__(self, position: int) -> Array:
        return self._members[position]

    def of(self, vms: Iterable[int]) -> list[int]:
        """The positions of the bundles that hold any of these VMs."""
        return sorted({self._positions[vm] for vm in vms if vm in self._positions})

    def members(self, positions: Iterable[int]) -> tuple[int, ...]:
        return tuple(sorted(vm for position in positions for vm in self._members[position].tolist()))

    def __iter__(self) -> Iterator[Array]:
        return iter(self._members)

    def all(self, truths: Array) -> Array:
        return np.logical_and.reduceat(truths, self._starts)


class Occupancy:
    """Where the VMs are at one moment, and what that leaves on each host."""

    def __init__(self, rules: Rules, action: Array) -> None:
        self.rules = rules
        self.action = action.copy()
        self.used = rules.used(action)
        # [label, zone]: how many VMs of that `apart` label are there.
        self.seated = np.zeros((len(rules.inventory.apart), rules.zones.max() + 1), np.int16)
        vms, labels = rules.labels_of(np.arange(len(action)))
        np.add.at(self.seated, (labels, rules.zones[action[vms]]), 1)

    def _count(self, vm: int, sign: int) -> None:
        rules = self.rules
        host = self.action[vm]
        if host != NOWHERE:
            self.used[host] += sign * rules.sizes[vm]
            for label in rules.labels[vm]:
                self.seated[label, rules.zones[host]] += sign

    def move(self, vm: int, host: int) -> None:
        self._count(vm, -1)
        self.action[vm] = host
        self._count(vm, 1)

    def move_all(self, vms: Array, host: int) -> None:
        for vm in vms.tolist():
            self.move(vm, host)

    def meets_rival(self, vms: Array, hosts: Array) -> Array:
        """Whether each host's zone holds a rival of each VM. The two arguments broadcast."""
        rules = self.rules
        vms, zones = np.broadcast_arrays(vms, rules.zones[hosts])
        meets = np.zeros(vms.size, bool)
        positions, labels = rules.labels_of(vms.ravel())
        there = zones.ravel()[positions]
        now = self.action[vms.ravel()[positions]]
        itself = (rules.zones[now] == there) & (now != NOWHERE)
        meets[positions[self.seated[labels, there] > itself]] = True
        return meets.reshape(vms.shape)

    def legal(self, vms: Array, hosts: Array) -> Array:
        """Whether each VM could move, alone, to each host. The two arguments broadcast."""
        rules = self.rules
        legal = rules.may_enter(vms, hosts) & (self.action[vms] != hosts)
        for limit in range(rules.room.shape[1]):
            legal &= rules.sizes[vms, limit] <= rules.room[hosts, limit] - self.used[hosts, limit]
        if rules.inventory.apart:
            legal &= ~self.meets_rival(vms, hosts)
        return np.asarray(legal)

    def open_to(self, bundle: Array) -> Array:
        """For each host, whether it would admit all of these VMs at once."""
        rules = self.rules
        each = self.legal(bundle[:, None], np.arange(rules.hosts)).all(axis=0)
        if len(bundle) == 1:
            return np.asarray(each)
        fits = (self.used + rules.sizes[bundle].sum(axis=0) <= rules.room).all(axis=1)
        return np.asarray(each & fits & (not rules.has_rivals_within(bundle)))

    def takes(self, host: int, bundles: Bundles) -> Array:
        """For each bundle, whether this host would admit all of its VMs at once."""
        each = bundles.all(self.legal(bundles.vms, np.array(host)))
        fits = (bundles.sizes <= self.rules.room[host] - self.used[host]).all(axis=1)
        return np.asarray(each & fits & ~bundles.torn)
