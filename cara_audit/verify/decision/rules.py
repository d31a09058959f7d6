"""An inventory's rules: which VMs a host admits, and whether an action keeps them all."""

from collections.abc import Iterator, Sequence
from decimal import Decimal

import numpy as np

from cara_audit.errors import UndecidedError
from cara_audit.verify.record.registration import Data, Inventory, Limit, Placement, Settings, Source
from cara_audit.verify.record.shapes import Action
from cara_audit.words import quoted, some


def amount(limit: Limit, size: int) -> str:
    return f"{Decimal(size).scaleb(-limit.places).normalize():f} {limit.unit}".strip()


class Rulebook:
    """The inventory as arrays. A limit on the number of VMs a host holds is one more limit."""

    def __init__(self, source: Data, placement: Placement, inventory: Inventory, settings: Settings) -> None:
        self.inventory, self.max_moves = inventory, settings.max_moves
        self.vm_names, self.host_names, self.home = source.vms, placement.hosts, np.array(placement.action)
        self.placement = placement.action
        vms, hosts = len(self.home), len(self.host_names)
        self.capacities = np.array(inventory.capacities)
        numbers = {name: number for number, name in enumerate(inventory.clusters)}
        self.clusters = np.array([numbers[name] for name in inventory.clusters])
        self.drained = np.isin(np.arange(hosts), inventory.drained)
        self.pinned = np.isin(np.arange(vms), inventory.pinned)
        count = Limit("count", "VMs", 0, (settings.max_vms_per_host or vms,) * hosts, (1,) * vms)
        self.limits = (*inventory.limits, count)
        self.sizes = np.array([limit.vms for limit in self.limits]).T  # [vm, limit]
        self.room = np.array([limit.hosts for limit in self.limits]).T  # [host, limit]
        self.labels: list[set[str]] = [set() for _ in range(vms)]  # each VM's `apart` labels
        for group in inventory.apart:
            for vm in group.vms:
                self.labels[vm].add(group.label)
        self.rivals = np.zeros((vms, vms), bool)  # the pairs that share an `apart` label
        for group in inventory.apart:
            self.rivals[np.ix_(group.vms, group.vms)] = True
        np.fill_diagonal(self.rivals, False)
        # The lowest VM of each VM's bundle, which is linked by a shared home and `together` label.
        self.bundle = np.arange(vms)
        for group in inventory.together:
            first: dict[int, int] = {}
            for vm in group.vms:
                low, high = sorted(self.bundle[[vm, first.setdefault(placement.action[vm], vm)]])
                if low != high:
                    self.bundle[self.bundle == high] = low

    def moves(self, action: Action) -> int:
        return int(np.count_nonzero(self.home != action))

    def fault(self, action: Action) -> str | None:
        """The first rule that an action breaks, in words. None if it keeps the rules, whatever its moves."""
        layout, homes, names = Layout(self, action), self.placement, self.vm_names
        for vm, host in enumerate(action):
            if (host != homes[vm] or self.drained[host]) and (refusal := layout.refusal(vm, host)):
                return refusal
        for vm, lowest in enumerate(self.bundle.tolist()):
            if action[vm] != action[lowest]:
                return f"{quoted(names[vm])} is parted from {quoted(names[lowest])}, against `together`"
        return None

    def already_broken(self) -> Iterator[str]:
        """What the placement itself breaks, one sentence each."""
        layout, hosts = Layout(self, self.placement), self.host_names
        for host, name in enumerate(hosts):
            for limit, used in zip(self.limits, layout.held(host), strict=True):
                if used > limit.hosts[host]:
                    held, most = amount(limit, used), amount(limit, limit.hosts[host])
                    yield f"Host {quoted(name)} is over its {limit.name}: it holds {held} of {most}."
        for group in self.inventory.apart:
            homes = self.home[list(group.vms)]
            for host in np.flatnonzero(np.bincount(homes) > 1).tolist():
                vms = some([self.vm_names[vm] for vm in group.vms if self.home[vm] == host])
                yield f"VMs {vms} share host {quoted(hosts[host])}, against apart {quoted(group.label)}."
        for group in self.inventory.together:
            if len(spread := sorted(set(self.home[list(group.vms)].tolist()))) > 1:
                yield f"The VMs of together {quoted(group.label)} are on {some([hosts[h] for h in spread])}."


class Layout:
    """Which VMs each host has at one moment. Every answer comes from those sets, not from a running total."""

    def __init__(self, rules: Rulebook, action: Action) -> None:
        self.rules, self.host = rules, list(action)
        self.members: list[set[int]] = [set() for _ in rules.host_names]
        for vm, host in enumerate(action):
            self.members[host].add(vm)
        self._held: dict[int, list[int]] = {}

    def move(self, vm: int, host: int) -> None:
        for changed in (self.host[vm], host):
            self._held.pop(changed, None)
        self.members[self.host[vm]].remove(vm)
        self.members[host].add(vm)
        self.host[vm] = host

    def held(self, host: int) -> list[int]:
        """How much of each limit the host's VMs take."""
        if host not in self._held:
            self._held[host] = [
                sum(limit.vms[vm] for vm in self.members[host]) for limit in self.rules.limits
            ]
        return self._held[host]

    def _objection(self, vm: int, host: int, arriving: Sequence[int]) -> str | None:
        rules = self.rules
        if rules.pinned[vm]:
            return "but is pinned"
        if rules.drained[host]:
            return "which is drained"
        if rules.inventory.clusters[host] != rules.inventory.clusters[rules.placement[vm]]:
            return "in another cluster"
        for limit, held in zip(rules.limits, self.held(host), strict=True):
            if (used := held + sum(limit.vms[other] for other in arriving)) > (most := limit.hosts[host]):
                return f"which is then over its {limit.name}: {amount(limit, used)} of {amount(limit, most)}"
        for other in sorted({*self.members[host], *arriving} - {vm}) if rules.labels[vm] else ():
            if rules.labels[vm] & rules.labels[other]:
                return f"with {quoted(rules.vm_names[other])}, against `apart`"
        return None

    def admits(self, host: int, *arriving: int) -> bool:
        """Whether the host would admit each of these VMs, if they came to it from elsewhere."""
        return not any(self.host[vm] == host or self._objection(vm, host, arriving) for vm in arriving)

    def refusal(self, vm: int, host: int) -> str | None:
        """Why its host does not admit a VM that is on it, or None if it does."""
        objection, rules = self._objection(vm, host, ()), self.rules
        return (
            objection and f"{quoted(rules.vm_names[vm])} is on {quoted(rules.host_names[host])}, {objection}"
        )


def rules_of(settings: Settings, source: Source) -> Rulebook | None:
    if isinstance(source, Data) and source.placement and source.inventory:
        for rule in ("closed", "allowed", "within", "zones", "widths", "memory", "mend", "failover"):
            if getattr(source.inventory, rule):
                raise UndecidedError(f"this version cannot check the inventory's {rule}")
        return Rulebook(source, source.placement, source.inventory, settings)
    return None
