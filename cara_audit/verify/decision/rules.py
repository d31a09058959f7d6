"""An inventory's rules: which VMs a host admits, and whether an action keeps them all."""

from collections import defaultdict
from collections.abc import Container, Hashable, Iterable, Iterator, Sequence
from decimal import Decimal
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from cara_audit.facts.fleet import Breach
from cara_audit.verify.decision.placing import linked
from cara_audit.verify.record.earlier_rules import EarlierInventory
from cara_audit.verify.record.grouping import members
from cara_audit.verify.record.registration import Data, Group, Inventory, Limit, Placement, Settings, Source
from cara_audit.verify.record.shapes import Action
from cara_audit.words import quoted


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


def _labels(groups: Sequence[Group]) -> dict[int, list[int]]:
    """For each VM that is in any of the groups, their positions."""
    labels: dict[int, list[int]] = {}
    for label, group in enumerate(groups):
        for vm in group.vms:
            labels.setdefault(vm, []).append(label)
    return labels


class Members(NamedTuple):
    """Some hosts and the VMs whose home is one of them, each in increasing order."""

    hosts: list[int]
    vms: list[int]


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

        self.whole = Members(list(range(hosts)), list(range(vms)))
        self.capacities = np.array(inventory.usable_capacities)
        self.clusters = np.array(numbered(inventory.clusters))
        self.zones = np.array(numbered(inventory.zones.values if inventory.zones else range(hosts)))
        self.drained = _flags(hosts, inventory.drained)
        self.agents = _flags(vms, inventory.agents)
        self.pinned = _flags(vms, inventory.named_by("pin", vms)) | self.agents
        self.evicted = self.drained[self.home] & ~self.agents  # these must leave their home
        self.drained_with_agents = len(set(inventory.drained).intersection(self.home[self.agents].tolist()))

        count = Limit("count", "VMs", 0, (settings.max_vms_per_host or vms,) * hosts, (1,) * vms)
        self.limits = (*inventory.limits, count)
        self.sizes = np.array([limit.vms for limit in self.limits]).T  # [vm, limit]
        self.room = np.array([limit.hosts for limit in self.limits]).T  # [host, limit]

        self.labels = _labels(inventory.apart)
        self.ties = _labels(inventory.together)
        self.bundles = linked(inventory.together, dict(enumerate(placement.action)))

    @cached_property
    def members(self) -> dict[str, Members]:
        """Of each cluster, in increasing order of name."""
        hosts = members(self.inventory.clusters)
        vms = members([self.inventory.clusters[home] for home in self.placement])
        return {name: Members(list(hosts[name]), list(vms.get(name, ()))) for name in sorted(hosts)}

    def _narrowed(self, table: np.ndarray, kinds: Container[str]) -> np.ndarray:
        """Clears in a table [vm, host] what the rules of some kinds forbid."""
        to_all = np.ones(len(self.host_names), bool)
        for rule in self.inventory.rules:
            if rule.kind in kinds and rule.vms:
                table[list(rule.vms)] &= _flags(len(to_all), rule.hosts)
            elif rule.kind in kinds:
                to_all &= _flags(len(to_all), rule.hosts)
        table &= to_all
        return table

    def in_cluster(self, *kinds: str) -> np.ndarray:
        """[vm, host]: the host is in the VM's cluster, and no rule of these kinds stands in the way."""
        return self._narrowed(self.clusters[self.home, None] == self.clusters, kinds)

    @cached_property
    def denied(self) -> np.ndarray:
        """[vm, host]: to stand there is a breach of `allowed`."""
        return ~self._narrowed(np.ones((len(self.vm_names), len(self.host_names)), bool), ["allowed"])

    @cached_property
    def may_use(self) -> np.ndarray:
        """[vm, host]: the VM may restart there and, unless it is pinned, go there."""
        return self.in_cluster("allowed", "closed", "width", "within") & ~self.drained

    def may_go(self, vm: int, host: int) -> bool:
        return bool(self.may_use[vm, host] and not self.pinned[vm])

    @cached_property
    def refuges(self) -> tuple[np.ndarray, list[int]]:
        """[vm, host], and each VM's count: it stays down only when all of these hosts are lost."""
        if isinstance(self.inventory, EarlierInventory):
            table = self.in_cluster("allowed", "width", "within")
            table[list(self.inventory.down)] = False
        else:
            table = self.in_cluster("agent", "allowed")
        return table, [int(np.count_nonzero(row)) for row in table]

    def stays_down(self, vm: int, lost: Sequence[int]) -> bool:
        table, counts = self.refuges
        return counts[vm] <= len(lost) and counts[vm] == np.count_nonzero(table[vm, list(lost)])

    @cached_property
    def _companies(self) -> list[list[int]]:
        """The VMs that must share a host: those of a bundle or, with `mend`, of linked labels."""
        if not self.inventory.mend:
            return self.bundles
        return linked(self.inventory.together, dict.fromkeys(self.whole.vms, 0))

    @cached_property
    def company(self) -> np.ndarray:
        """The lowest VM of each VM's company."""
        lowest = np.empty_like(self.home)
        for part in self._companies:
            lowest[part] = part[0]
        return lowest

    @cached_property
    def partner(self) -> dict[int, int]:
        """The VM before each in its company, as a ring, so that a parting shows on both its sides."""
        return {vm: part[k - 1] for part in self._companies if len(part) > 1 for k, vm in enumerate(part)}

    def rivals(self, vm: int) -> set[int]:
        """The other VMs that share an `apart` label with it."""
        groups = (self.inventory.apart[label] for label in self.labels.get(vm, ()))
        return {other for group in groups for other in group.vms} - {vm}

    def spare(self, action: Action) -> np.ndarray:
        """[host, limit]: what is left of each limit, which is negative where a host is over it."""
        spare = self.room.copy()
        np.subtract.at(spare, np.array(action), self.sizes)
        return spare

    @cached_property
    def room_today(self) -> np.ndarray:
        """[host, limit]: the most that a host can come to hold. One that is over a limit may stay so."""
        return self.room - np.minimum(self.spare(self.placement), 0)

    def moves(self, action: Action) -> int:
        return int(np.count_nonzero(self.home != action))

    def fault(self, action: Action) -> str | None:
        """The first rule that an action breaks, in words. None if it keeps the rules, whatever its moves."""
        return Layout(self, action).fault(self.whole)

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
            for _, vms in sorted(members({vm: self.zones[action[vm]] for vm in group.vms}).items()):
                if len(vms) > 1:
                    zone = zones.values[action[vms[0]]] if zones else None
                    yield breach("apart", group.label, vms)._replace(zone=zone)
        for group in self.inventory.together:
            if len({action[vm] for vm in group.vms}) > 1:
                yield breach("together", group.label, group.vms)
        for vm in np.flatnonzero(self.denied[np.arange(len(action)), action]).tolist():
            yield breach("allowed", "", [vm])

    def why_not(self, vm: int, host: int) -> str:
        """In words, why a VM may not go to a host. A pin is the last reason, as it binds no restart."""
        if self.drained[host]:
            return "which is drained"
        if self.clusters[host] != self.clusters[self.placement[vm]]:
            return "in another cluster"
        broken = [
            rule for rule in self.inventory.rules if vm in (rule.vms or [vm]) and host not in rule.hosts
        ]
        rule = min(broken, key=lambda rule: rule.kind == "pin")
        return f"against the `{rule.kind}` rule {quoted(rule.label)}"


class Layout:
    """Where the VMs are at one moment. Once it is made, a cost follows the VMs concerned, not the fleet."""

    def __init__(self, rules: Rulebook, action: Action | None = None) -> None:
        self.rules = rules
        self.host = list(action or rules.placement)
        self.spare = rules.spare(action or rules.placement)
        self.away = set(np.flatnonzero(rules.home != self.host).tolist())
        self._on: dict[int, set[int]] = defaultdict(set)
        for vm, host in enumerate(self.host):
            self._on[host].add(vm)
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
        self._on[self.host[vm]].remove(vm)
        self.host[vm] = host
        self._on[host].add(vm)
        self.spare[host] -= self.rules.sizes[vm]
        for carriers in self._carriers_beside(vm):
            carriers.add(vm)
        if host == self.rules.placement[vm]:
            self.away.discard(vm)
        else:
            self.away.add(vm)

    def reset(self) -> None:
        """Back to the placement."""
        for vm in list(self.away):
            self.move(vm, self.rules.placement[vm])

    def vms_on(self, hosts: Iterable[int]) -> list[int]:
        return sorted(vm for host in hosts for vm in self._on[host])

    def _crowding(self, vm: int) -> str | None:
        """How a VM's host breaks a limit, or the VM breaks `apart`."""
        rules = self.rules
        host = self.host[vm]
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

    def _where(self, vm: int, objection: str) -> str:
        rules = self.rules
        return f"{quoted(rules.vm_names[vm])} is on {quoted(rules.host_names[self.host[vm]])}, {objection}"

    def refusal(self, vm: int) -> str | None:
        """Why a VM's host does not admit it, or None if it does."""
        host = self.host[vm]
        objection = self._crowding(vm) if self.rules.may_go(vm, host) else self.rules.why_not(vm, host)
        return objection and self._where(vm, objection)

    def _breach(self, vm: int) -> str | None:
        """Any breach but of `together` in which a VM has a part."""
        denied = self.rules.denied[vm, self.host[vm]]
        objection = "which is not one of its allowed hosts" if denied else self._crowding(vm)
        return objection and f"a breach is left: {self._where(vm, objection)}"

    def fault(self, members: Members) -> str | None:
        """The first rule that is broken, as far as these hosts and VMs go. None if they keep the rules."""
        rules = self.rules
        for vm in (vm for vm in members.vms if vm in self.away or rules.evicted[vm]):
            if refusal := self.refusal(vm):
                return refusal
        for vm in filter(rules.partner.__contains__, members.vms):
            if self.host[vm] != self.host[other := rules.partner[vm]]:
                names = quoted(rules.vm_names[vm]), quoted(rules.vm_names[other])
                return f"{' is parted from '.join(names)}, against `together`"
        return next(filter(None, map(self._breach, members.vms)), None) if rules.inventory.mend else None

    def legal(self, vm: int, host: int) -> bool:
        """Whether another host would admit the VM, once it is there."""
        if not self.rules.may_go(vm, host):
            return False
        before = self.host[vm]
        self.move(vm, host)
        objection = self._crowding(vm)
        self.move(vm, before)
        return objection is None

    def open_but_for_room(self, vms: list[int]) -> np.ndarray:
        """Flags for the hosts that would admit each of these VMs, if they came together and it had room."""
        rules = self.rules
        rivals = set().union(*map(rules.rivals, vms))
        if rules.pinned[vms].any() or rivals.intersection(vms):
            return np.zeros(len(rules.host_names), bool)
        barred = _flags(len(rules.host_names), (rules.zones[self.host[rival]] for rival in rivals))
        return rules.may_use[vms].all(axis=0) & ~barred[rules.zones]

    def destinations(self, vm: int) -> np.ndarray:
        """The hosts to which a VM can legally move, in increasing order."""
        flags = self.open_but_for_room([vm]) & (self.rules.sizes[vm] <= self.spare).all(axis=1)
        flags[self.host[vm]] = False
        return np.flatnonzero(flags)

    def frozen(self) -> bool:
        """Whether no single move is legal."""
        return not any(len(self.destinations(vm)) for vm in np.flatnonzero(~self.rules.pinned).tolist())


def rules_of(settings: Settings, source: Source) -> Rulebook | None:
    if isinstance(source, Data) and source.placement and source.inventory:
        return Rulebook(source, source.placement, source.inventory, settings)
    return None
