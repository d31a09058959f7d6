"""Each rule of an inventory, with the VMs and hosts that it names."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from cara_audit.facts.fleet import NamedRule

# The verifier's record or, for `inspect`, the engine's. Both have the fields of docs/format.md.
Inventory = Any
_Rule = tuple[str, str, Iterable[int], Iterable[int]]


def _by_value(values: Sequence[Any]) -> dict[Any, list[int]]:
    positions = defaultdict(list)
    for position, value in enumerate(values):
        positions[value].append(position)
    return positions


def _parts(kind: str, label: str, values: Sequence[str]) -> Iterator[_Rule]:
    parts = _by_value(values)
    if len(parts) > 1 or kind == "zone":
        for value, hosts in parts.items():
            yield kind, f"{label}={value}", (), hosts


def _pins(inventory: Inventory) -> Iterator[_Rule]:
    unexplained = set(inventory.pinned)
    for pin in inventory.pins:
        unexplained.difference_update(pin.vms)
        yield "pinned", pin.label, pin.vms, ()
    if unexplained:
        yield "pinned", "", sorted(unexplained), ()


def _widths(inventory: Inventory) -> Iterator[_Rule]:
    """VMs that are kept off the same hosts make one rule."""
    if inventory.widths is None:
        return
    cpus = inventory.widths.hosts
    steps = sorted(set(cpus) - {0})
    too_small = [bisect_left(steps, width) for width in inventory.widths.vms]
    for count, vms in sorted(_by_value(too_small).items()):
        if count:
            yield "wide", "", vms, [host for host, own in enumerate(cpus) if 0 < own <= steps[count - 1]]


def _rules(inventory: Inventory) -> Iterator[_Rule]:
    if inventory.drained:
        yield "drained", "", (), inventory.drained
    yield from _pins(inventory)
    for closed in inventory.closed:
        yield "held" if closed.holds else "closed", closed.label, (), closed.hosts
    for allowed in inventory.allowed:
        yield "allowed", allowed.label, allowed.vms, allowed.hosts
    yield from _parts("within", "cluster", inventory.clusters)
    for within in inventory.within:
        yield from _parts("within", within.label, within.values)
    for group in inventory.apart:
        yield "apart", group.label, group.vms, ()
    if inventory.zones:
        yield from _parts("zone", inventory.zones.label, inventory.zones.values)
    for group in inventory.together:
        yield "together", group.label, group.vms, ()
    yield from _widths(inventory)


def named_rules(vms: Sequence[str], hosts: Sequence[str], inventory: Inventory) -> Iterator[NamedRule]:
    for kind, label, its_vms, its_hosts in _rules(inventory):
        yield NamedRule(
            kind, label, tuple(vms[vm] for vm in its_vms), tuple(hosts[host] for host in its_hosts)
        )
