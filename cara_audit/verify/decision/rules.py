"""An inventory's rules: which VMs a host admits, and whether an action keeps them all."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from decimal import Decimal
from functools import cached_property
from typing import Literal

import numpy as np

from cara_audit.facts.fleet import Breach
from cara_audit.verify.decision.placing import linked
from cara_audit.verify.record.registration import Data, Inventory, Limit, Placement, Settings, Source
from cara_audit.verify.record.shapes import Action
from cara_audit.words import quoted, some


def amount(limit: Limit, size: int) -> str:
    return f"{Decimal(int(size)).scaleb(-limit.places).normalize():f} {limit.unit}".strip()


def _flags(count: int, positions: Iterable[int]) -> np.ndarray:
    flags = np.zeros(count, bool)
    flags[list(positions)] = True
    return flags


def numbered(values: Iterable[Hashable]) -> tuple[int, ...]:
    """From 0, by first appearance. Equal values get equal numbers."""
    numbers: dict[Hashable, int] = {}
    return tuple(numbers.setdefault(value, len(numbers)) for value in values)


class Rulebook:
    """The inventory as arrays. A limit on the number of VMs a host holds is one more limit."""

    def __init__(self, source: Data, placement: Placement, inventory: Inventory, settings: Settings) -> None:
        self.inventory = inventory
        self.max_moves = settings.max_moves
        self.vm_names = source.vms
        self.host_names = placement.hosts
        self.placement = placement.action
        self.home = np.array(placement.action)
        vms = len(self.vm_names)
        hosts = len(self.host_names)

        self.capacities = np.array(inventory.capacities)
        self.clusters = np.array(numbered(inventory.clusters))
        self.zones = np.array(numbered(inventory.zones.values if inventory.zones else range(hosts)))
        self.drained = _flags(hosts, inventory.drained)
        self.closed = _flags(hosts, (host for item in inventory.closed for host in item.hosts))
        holding = _flags(hosts, (host for item in inventory.closed if item.holds for host in item.hosts))
        self.pinned = _flags(vms, inventory.pinned)
        self.fixed = self.pinned | (holding & ~self.drained)[self.home]

        count = Limit("count", "VMs", 0, (settings.max_vms_per_host or vms,) * hosts, (1,) * vms)
        self.limits = (*inventory.limits, count)
        self.sizes = np.array([limit.vms for limit in self.limits]).T  # [vm, limit]
        self.room = np.array([limit.hosts for limit in self.limits]).T  # [host, limit]

        self.labels: dict[int, list[int]] = {}  # of each VM that has any: its positions in `apart`
        for label, group in enumerate(inventory.apart):
            for vm in group.vms:
                self.labels.setdefault(vm, []).append(label)
        self.bundles = linked(inventory.together, dict(enumerate(placement.action)))

    @cached_property
    def denied(self) -> np.ndarray:
        """[vm, host]: an item of `allowed` denies the VM that host."""
        denied = np.zeros((len(self.vm_names), len(self.host_names)), bool)
        for item in self.inventory.allowed:
            denied[list(item.vms)] |= ~_flags(len(self.host_names), item.hosts)
        return denied

    @cached_property
    def may_use(self) -> np.ndarray:
        """[vm, host]: by clusters, `within`, `allowed` and widths."""
        inventory = self.inventory
        partitions = inventory.clusters, *(part.values for part in inventory.within)
        regions = np.array(numbered(zip(*partitions, strict=True)))
        table = regions[self.home, None] == regions
        if inventory.allowed:
            table &= ~self.denied
        if inventory.widths:
            cpus = np.array(inventory.widths.hosts)
            table &= (np.array(inventory.widths.vms)[:, None] <= cpus) | (cpus == 0)
        return table

    @cached_property
    def usable_count(self) -> np.ndarray:
        """How many hosts each VM may use."""
        return np.count_nonzero(self.may_use, axis=1)

    @cached_property
    def company(self) -> np.ndarray:
        """The lowest VM that each VM must share a host with: of its bundle or, with `mend`, of its labels."""
        parts = self.bundles
        if self.inventory.mend:
            parts = linked(self.inventory.together, dict.fromkeys(range(len(self.home)), 0))
        lowest = np.empty_like(self.home)
        for part in parts:
            lowest[part] = part[0]
        return lowest

    def rivals(self, vm: int) -> set[int]:
        """The other VMs that share an `apart` label with it."""
        groups = (self.inventory.apart[label] for label in self.labels.get(vm, ()))
        return {other for group in groups for other in group.vms} - {vm}

    def spare(self, action: Action) -> np.ndarray:
        """[host, limit]: what is left of each limit, which is negative where a host is over it."""
        spare = self.room.copy()
        np.subtract.at(spare, np.array(action), self.sizes)
        return spare

    def moves(self, action: Action) -> int:
        return int(np.count_nonzero(self.home != action))

    def fault(self, action: Action) -> str | None:
        """The first rule that an action breaks, in words. None if it keeps the rules, whatever its moves."""
        layout = Layout(self, action)
        hosts = np.array(action)
        for vm in np.flatnonzero((hosts != self.home) | self.drained[hosts]).tolist():
            if refusal := layout.refusal(vm):
                return refusal
        for vm in np.flatnonzero(hosts != hosts[self.company]).tolist():
            other = self.vm_names[self.company[vm]]
            return f"{quoted(self.vm_names[vm])} is parted from {quoted(other)}, against `together`"
        if self.inventory.mend and (breach := next(self.breaches_of(action), None)):
            return f"a breach of `{breach.code}` is left on {some(breach.hosts)}"
        return None

    def breaches_of(self, action: Action) -> Iterator[Breach]:
        def breach(code: Literal["apart", "together", "allowed"], label: str, vms: Sequence[int]) -> Breach:
            hosts = tuple(self.host_names[host] for host in sorted({action[vm] for vm in vms}))
            return Breach(code, label, hosts, tuple(self.vm_names[vm] for vm in vms))

        spare = self.spare(action)
        for host, number in np.argwhere(spare < 0).tolist():
            limit = self.limits[number]
            held = amount(limit, limit.hosts[host] - spare[host, number])
            most = amount(limit, limit.hosts[host])
            yield Breach("limit", limit.name, (self.host_names[host],), held=held, most=most)
        zones = self.inventory.zones
        for group in self.inventory.apart:
            by_zone = defaultdict(list)
            for vm in group.vms:
                by_zone[self.zones[action[vm]]].append(vm)
            for _, vms in sorted(by_zone.items()):
                if len(vms) > 1:
                    zone = zones.values[action[vms[0]]] if zones else None
                    yield breach("apart", group.label, vms)._replace(zone=zone)
        for group in self.inventory.together:
            if len({action[vm] for vm in group.vms}) > 1:
                yield breach("together", group.label, group.vms)
        for vm in np.flatnonzero(self.denied[np.arange(len(action)), action]).tolist():
            yield breach("allowed", "", [vm])

    def why_unusable(self, vm: int, host: int) -> str:
        """In words, why a VM may not use a host."""
        home = self.placement[vm]
        if self.clusters[host] != self.clusters[home]:
            return "in another cluster"
        for part in self.inventory.within:
            if part.values[host] != part.values[home]:
                return f"which differs from its home in {quoted(part.label)}"
        if self.denied[vm, host]:
            return "which is not one of its allowed hosts"
        return "which has fewer CPUs than it has vCPUs"


class Layout:
    """Where the VMs are at one moment."""

    def __init__(self, rules: Rulebook, action: Action) -> None:
        self.rules = rules
        self.host = list(action)
        self.spare = rules.spare(action)
        self._carriers: dict[tuple[int, int], set[int]] = defaultdict(set)  # by `apart` label and zone
        for vm in rules.labels:
            for carriers in self._carriers_beside(vm):
                carriers.add(vm)

    def _carriers_beside(self, vm: int) -> list[set[int]]:
        """For each of a VM's `apart` labels, the VMs in its zone that carry it."""
        zone = self.rules.zones[self.host[vm]]
        return [self._carriers[label, zone] for label in self.rules.labels.get(vm, ())]

    def move(self, vm: int, host: int) -> None:
        for carriers in self._carriers_beside(vm):
            carriers.remove(vm)
        self.spare[self.host[vm]] += self.rules.sizes[vm]
        self.host[vm] = host
        self.spare[host] -= self.rules.sizes[vm]
        for carriers in self._carriers_beside(vm):
            carriers.add(vm)

    def _objection(self, vm: int, host: int) -> str | None:
        rules = self.rules
        if rules.drained[host]:
            return "which is drained"
        if rules.fixed[vm]:
            return "but is pinned" if rules.pinned[vm] else "but its home is closed, and keeps its VMs"
        if rules.closed[host]:
            return "which is closed"
        if not rules.may_use[vm, host]:
            return rules.why_unusable(vm, host)
        for limit, spare in zip(rules.limits, self.spare[host].tolist(), strict=True):
            if spare < 0:
                held = amount(limit, limit.hosts[host] - spare)
                return f"which is then over its {limit.name}: {held} of {amount(limit, limit.hosts[host])}"
        for carriers in self._carriers_beside(vm):
            if len(carriers) > 1:
                other = quoted(rules.vm_names[min(carriers - {vm})])
                zones = rules.inventory.zones
                zone = f" in zone {quoted(zones.values[host])}" if zones else ""
                return f"with {other}{zone}, against `apart`"
        return None

    def refusal(self, vm: int) -> str | None:
        """Why a VM's host does not admit it, or None if it does."""
        rules = self.rules
        host = self.host[vm]
        if objection := self._objection(vm, host):
            return f"{quoted(rules.vm_names[vm])} is on {quoted(rules.host_names[host])}, {objection}"
        return None

    def legal(self, vm: int, host: int) -> bool:
        """Whether another host would admit the VM, once it is there."""
        before = self.host[vm]
        self.move(vm, host)
        objection = self._objection(vm, host)
        self.move(vm, before)
        return objection is None

    def open_but_for_room(self, vms: list[int]) -> np.ndarray:
        """Flags for the hosts that would admit each of these VMs, if they came together and it had room."""
        rules = self.rules
        rivals = set().union(*map(rules.rivals, vms))
        if rules.fixed[vms].any() or rivals.intersection(vms):
            return np.zeros(len(rules.host_names), bool)
        barred = _flags(len(rules.host_names), (rules.zones[self.host[rival]] for rival in rivals))
        return rules.may_use[vms].all(axis=0) & ~(rules.drained | rules.closed | barred[rules.zones])

    def destinations(self, vm: int) -> np.ndarray:
        """The hosts to which a VM can legally move, in increasing order."""
        flags = self.open_but_for_room([vm]) & (self.rules.sizes[vm] <= self.spare).all(axis=1)
        flags[self.host[vm]] = False
        return np.flatnonzero(flags)

    def frozen(self) -> bool:
        """Whether no single move is legal."""
        return not any(len(self.destinations(vm)) for vm in np.flatnonzero(~self.rules.fixed).tolist())


def rules_of(settings: Settings, source: Source) -> Rulebook | None:
    if isinstance(source, Data) and source.placement and source.inventory:
        return Rulebook(source, source.placement, source.inventory, settings)
    return None
