"""An inventory's rules: which VMs a host admits, and whether an action keeps them all."""

from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from cara_audit.verify.record.registration import Data, Inventory, Limit, Placement, Settings, Source
from cara_audit.verify.record.shapes import Action
from cara_audit.words import quoted, some


def amount(limit: Limit, size: int) -> str:
    return f"{Decimal(size).scaleb(-limit.places).normalize():f} {limit.unit}".strip()


class Rules:
    """The inventory as arrays. A limit on the number of VMs a host holds is one more limit."""

    def __init__(self, source: Data, placement: Placement, inventory: Inventory, settings: Settings) -> None:
        self.inventory, self.max_moves = inventory, settings.max_moves
        self.vm_names, self.host_names, self.home = source.vms, placement.hosts, np.array(placement.action)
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
        layout, names = Layout(self, action), self.vm_names
        for vm in np.flatnonzero((layout.host != self.home) | self.drained[layout.host]).tolist():
            if refusal := layout.refusal(vm):
                return refusal
        for vm in np.flatnonzero(layout.host != layout.host[self.bundle]).tolist():
            return f"{quoted(names[vm])} is parted from {quoted(names[self.bundle[vm]])}, against `together`"
        return None

    def already_broken(self) -> Iterator[str]:
        """What the placement itself breaks, one sentence each."""
        used, hosts = Layout(self, tuple(self.home)).used, self.host_names
        for host, which in np.argwhere(used > self.room).tolist():
            limit = self.limits[which]
            held, most = amount(limit, int(used[host, which])), amount(limit, limit.hosts[host])
            yield f"Host {quoted(hosts[host])} is over its {limit.name}: it holds {held} of {most}."
        for group in self.inventory.apart:
            homes = self.home[list(group.vms)]
            for host in np.flatnonzero(np.bincount(homes) > 1).tolist():
                vms = some([self.vm_names[vm] for vm in group.vms if self.home[vm] == host])
                yield f"VMs {vms} share host {quoted(hosts[host])}, against apart {quoted(group.label)}."
        for group in self.inventory.together:
            if len(spread := sorted(set(self.home[list(group.vms)].tolist()))) > 1:
                yield f"The VMs of together {quoted(group.label)} are on {some([hosts[h] for h in spread])}."


class Layout:
    """Where each VM is at one moment, and what that leaves room for."""

    def __init__(self, rules: Rules, action: Action) -> None:
        self.rules, self.host = rules, np.array(action)
        self.used = np.zeros_like(rules.room)
        np.add.at(self.used, self.host, rules.sizes)
        self.rivals_on = np.zeros((len(rules.room), len(action)), np.int16)  # [host, vm]
        for vm in np.flatnonzero(rules.rivals.any(axis=1)):
            self.rivals_on[self.host[vm]] += rules.rivals[vm]

    def move(self, vm: int, host: int) -> None:
        rules, source = self.rules, self.host[vm]
        self.used[source] -= rules.sizes[vm]
        self.used[host] += rules.sizes[vm]
        self.rivals_on[source] -= rules.rivals[vm]
        self.rivals_on[host] += rules.rivals[vm]
        self.host[vm] = host

    def allowed(self, vms: np.ndarray, hosts: np.ndarray) -> np.ndarray:
        """Whether each host would admit each VM, the limits aside. The two arrays broadcast."""
        rules = self.rules
        near = rules.clusters[hosts] == rules.clusters[rules.home[vms]]
        return near & ~rules.pinned[vms] & ~rules.drained[hosts] & (self.rivals_on[hosts, vms] == 0)

    def legal(self, vms: np.ndarray, hosts: np.ndarray) -> np.ndarray:
        """Whether each VM may move to each host now."""
        fits = (self.used[hosts] + self.rules.sizes[vms] <= self.rules.room[hosts]).all(axis=-1)
        return fits & self.allowed(vms, hosts) & (self.host[vms] != hosts)

    def refusal(self, vm: int) -> str | None:
        """Why its host does not admit a VM that is on it, or None if it does."""
        rules, host = self.rules, int(self.host[vm])
        where = f"{quoted(rules.vm_names[vm])} is on {quoted(rules.host_names[host])}"
        if rules.pinned[vm]:
            return f"{where}, but is pinned"
        if rules.drained[host]:
            return f"{where}, which is drained"
        if rules.clusters[host] != rules.clusters[rules.home[vm]]:
            return f"{where}, in another cluster"
        for limit, used in zip(rules.limits, self.used[host].tolist(), strict=True):
            if used > (most := limit.hosts[host]):
                held = f"{amount(limit, used)} of {amount(limit, most)}"
                return f"{where}, which is then over its {limit.name}: {held}"
        for rival in np.flatnonzero(rules.rivals[vm] & (self.host == host)):
            return f"{where} with {quoted(rules.vm_names[rival])}, against `apart`"
        return None


def rules_of(settings: Settings, source: Source) -> Rules | None:
    if isinstance(source, Data) and source.placement and source.inventory:
        return Rules(source, source.placement, source.inventory, settings)
    return None
