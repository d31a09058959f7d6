"""A cluster as a fleet of its own, with its hosts and VMs numbered from 0."""

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.ladder.entries import Rung
from cara_audit.engine.placement.actions import Action, as_array
from cara_audit.engine.placement.failover import Restarts
from cara_audit.engine.placement.rules import Rules
from cara_audit.protocol.fleet import Group, Inventory, Partition, Rule

T = TypeVar("T")


@dataclass(frozen=True)
class Plan:
    """Where each VM is, which hosts are switched off, and where VMs restart after each loss."""

    action: Array
    freed: tuple[int, ...]
    losses: list[Restarts]


@dataclass(frozen=True)
class Cluster:
    """`hosts` and `vms` are positions in the fleet. `confined` keeps VMs from other clusters' rivals."""

    name: str
    hosts: list[int]
    vms: list[int]
    inventory: Inventory
    homes: Action
    max_vms: int
    confined: tuple[Rule, ...]
    candidate: Action | None

    @functools.cached_property
    def registered_rules(self) -> Rules:
        return Rules(self.inventory, self.homes, self.max_vms)

    @functools.cached_property
    def rules(self) -> Rules:
        if not self.confined:
            return self.registered_rules
        inventory = dataclasses.replace(self.inventory, rules=self.inventory.rules + self.confined)
        return Rules(inventory, self.homes, self.max_vms)

    @functools.cached_property
    def immobile(self) -> Array:
        """The VMs that may go to no other host."""
        rules = self.registered_rules
        choices = rules.usable.sum(axis=1)[rules.kinds]
        return np.asarray(
            rules.fixed | (choices == rules.may_restart_on(np.arange(len(choices)), rules.homes))
        )

    @property
    def fewest(self) -> int:
        """The hosts that a plan must leave, if it frees any."""
        return sum(least.hosts for least in self.inventory.min_hosts)

    @functools.cached_property
    def costs(self) -> Array:
        """Of each host. They are 0 without the measure."""
        given = [measure.hosts for measure in self.inventory.measures if measure.name == "cost"]
        return as_array(given[0] if given else [0] * len(self.hosts))

    def saving(self, plan: Plan) -> tuple[int, int]:
        """It grows from rung to rung."""
        return int(self.costs[list(plan.freed)].sum()), len(plan.freed)

    def in_fleet(self, hosts: Iterable[int]) -> tuple[int, ...]:
        return tuple(self.hosts[host] for host in hosts)

    def plan_of(self, rung: Rung) -> Plan:
        places = {host: place for place, host in enumerate(self.hosts)}
        goals = dict(rung.moves)
        action = (
            places[goals[vm]] if vm in goals else home for vm, home in zip(self.vms, self.homes, strict=True)
        )
        freed = tuple(places[host] for host in rung.freed)
        return Plan(as_array(action), freed, renumbered(rung.losses, places))


def renumbered(losses: list[Restarts], numbers: Sequence[int] | dict[int, int]) -> list[Restarts]:
    return [
        Restarts(
            tuple(numbers[host] for host in loss.lost),
            tuple(None if host is None else numbers[host] for host in loss.hosts),
        )
        for loss in losses
    ]


class _Split:
    """Hosts or VMs by cluster."""

    def __init__(self, clusters: Sequence[str]) -> None:
        self._clusters = clusters
        self.members: dict[str, list[int]] = defaultdict(list)
        self.places = []
        for position, cluster in enumerate(clusters):
            self.places.append(len(self.members[cluster]))
            self.members[cluster].append(position)

    def __call__(self, positions: Iterable[int]) -> dict[str, tuple[int, ...]]:
        """Each cluster's share of these, in its own numbers."""
        shares = defaultdict(list)
        for position in positions:
            shares[self._clusters[position]].append(self.places[position])
        return defaultdict(tuple, {cluster: tuple(share) for cluster, share in shares.items()})

    def values(self, cluster: str, values: Sequence[T]) -> tuple[T, ...]:
        return tuple(values[position] for position in self.members[cluster])

    def partition(self, cluster: str, whole: Partition | None) -> Partition | None:
        return whole and Partition(whole.label, self.values(cluster, whole.values))

    def groups(self, groups: Iterable[Group]) -> dict[str, list[Group]]:
        shares = defaultdict(list)
        for group in groups:
            for cluster, vms in self(group.vms).items():
                shares[cluster].append(Group(group.label, vms))
        return shares


def _confinements(inventory: Inventory, placement: Action) -> Iterable[Rule]:
    """A VM with a rival in another cluster stays in its zone, so any choice of rungs keeps them apart."""
    if inventory.zones is None:
        return
    zones = inventory.zones.values
    for group in inventory.apart:
        seats = {(inventory.clusters[placement[vm]], zones[placement[vm]]) for vm in group.vms}
        for vm in group.vms:
            home = placement[vm]
            foreign = {zone for cluster, zone in seats if cluster != inventory.clusters[home]}
            if zones[home] in foreign:  # a breach that the cluster cannot mend, and no host admits the VM
                yield Rule("allowed" if inventory.mend else "pin", group.label, (vm,), ())
            elif foreign:
                hosts = tuple(host for host, zone in enumerate(zones) if zone == zones[home])
                yield Rule("zone", group.label, (vm,), hosts)


def _rules_by_cluster(rules: Iterable[Rule], hosts: _Split, vms: _Split) -> dict[str, list[Rule]]:
    shares = defaultdict(list)
    for rule in rules:
        listed = hosts(rule.hosts)
        named = dict.fromkeys(hosts.members) if rule.vms is None else vms(rule.vms)
        for cluster, own in named.items():
            shares[cluster].append(Rule(rule.kind, rule.label, own, listed[cluster]))
    return shares


def clusters_of(
    inventory: Inventory, placement: Action, max_vms: int, candidate: Action | None = None
) -> list[Cluster]:
    """In increasing order of name."""
    hosts = _Split(inventory.clusters)
    vms = _Split([inventory.clusters[home] for home in placement])
    drained, kept = hosts(inventory.drained), hosts(inventory.kept)
    apart, together = vms.groups(inventory.apart), vms.groups(inventory.together)
    rules = _rules_by_cluster(inventory.rules, hosts, vms)
    confined = _rules_by_cluster(_confinements(inventory, placement), hosts, vms)
    use = inventory.memory_use
    least = {one.cluster: (one,) for one in inventory.min_hosts}
    clusters = []
    for name in sorted(hosts.members):
        limits = (
            dataclasses.replace(limit, hosts=hosts.values(name, limit.hosts), vms=vms.values(name, limit.vms))
            for limit in inventory.limits
        )
        own = dataclasses.replace(
            inventory,
            capacities=hosts.values(name, inventory.capacities),
            clusters=hosts.values(name, inventory.clusters),
            drained=drained[name],
            kept=kept[name],
            min_hosts=least.get(name, ()),
            offline=(),
            measures=tuple(
                dataclasses.replace(one, hosts=hosts.values(name, one.hosts)) for one in inventory.measures
            ),
            nowhere=(),
            limits=tuple(limits),
            apart=tuple(apart[name]),
            together=tuple(together[name]),
            rules=tuple(rules[name]),
            zones=hosts.partition(name, inventory.zones),
            memory=inventory.memory and vms.values(name, inventory.memory),
            failover="none",  # a plan's restarts are found for its own losses
            sites=hosts.partition(name, inventory.sites),
            memory_use=use and dataclasses.replace(use, capacities=hosts.values(name, use.capacities)),
        )
        homes = tuple(hosts.places[home] for home in vms.values(name, placement))
        members = hosts.members[name], vms.members[name]
        proposed = candidate and tuple(hosts.places[host] for host in vms.values(name, candidate))
        clusters.append(Cluster(name, *members, own, homes, max_vms, tuple(confined[name]), proposed))
    return clusters
