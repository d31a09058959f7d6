"""Each rule of an inventory, with the VMs and hosts that it names."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from cara_audit.facts.fleet import NamedRule

# The verifier's record or, for `inspect`, the engine's. Both have the fields of docs/format.md.
Inventory = Any
_Rule = tuple[str, str, Iterable[int] | None, Iterable[int]]  # None is every VM


def _parts(kind: str, label: str, values: Sequence[str]) -> Iterator[_Rule]:
    parts = defaultdict(list)
    for host, value in enumerate(values):
        parts[value].append(host)
    if len(parts) > 1 or kind != "within":
        for value, hosts in parts.items():
            yield kind, f"{label}={value}", (), hosts


def _rules(inventory: Inventory) -> Iterator[_Rule]:
    def of(kind: str) -> list[Any]:
        return [rule for rule in inventory.rules if rule.kind == kind]

    def barred(rule: Any) -> list[int]:
        return sorted(set(range(len(inventory.clusters))).difference(rule.hosts))

    if inventory.drained:
        yield "drained", "", (), inventory.drained
    yield from (("pinned", rule.label, rule.vms, ()) for rule in of("pin"))
    yield from (("agent", rule.label, rule.vms, ()) for rule in of("agent"))
    yield from (("closed", rule.label, (), barred(rule)) for rule in of("closed"))
    closed = {host for rule in of("closed") for host in barred(rule)}
    if kept := sorted(set(inventory.kept) - closed):
        yield "kept", "", (), kept
    yield from (("allowed", rule.label, rule.vms, rule.hosts) for rule in of("allowed"))
    yield from _parts("within", "cluster", inventory.clusters)
    yield from (("within", rule.label, (), rule.hosts) for rule in of("within"))
    yield from (("apart", group.label, group.vms, ()) for group in inventory.apart)
    if inventory.zones:
        yield from _parts("zone", inventory.zones.label, inventory.zones.values)
    if inventory.sites:
        yield from _parts("site", inventory.sites.label, inventory.sites.values)
    yield from (("together", group.label, group.vms, ()) for group in inventory.together)
    yield from (("wide", rule.label, rule.vms, barred(rule)) for rule in of("width"))


def named_rules(vms: Sequence[str], hosts: Sequence[str], inventory: Inventory) -> Iterator[NamedRule]:
    nowhere = set(inventory.nowhere)
    for kind, label, its_vms, its_hosts in _rules(inventory):
        named = vms if its_vms is None else [vms[vm] for vm in its_vms]
        real = tuple(hosts[host] for host in its_hosts if host not in nowhere)
        if real or (named and kind != "wide"):
            yield NamedRule(kind, label, tuple(named), real)
