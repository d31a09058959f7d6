"""The auditor's hosts, against the ledger's: which there are, what each has, and how they are parted."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from cara_audit.errors import InputError
from cara_audit.verify.own.comparison import (
    ROUNDING,
    Difference,
    FileCheck,
    differing_sizes,
    differing_widths,
    names,
)
from cara_audit.verify.own.files import Names, Stated
from cara_audit.verify.record.registration import Allowed, Data, Inventory, Placement
from cara_audit.words import quoted


def _listed(hosts: Sequence[str], own: Stated) -> Iterator[Difference]:
    theirs = set(own.hosts or ())
    for host in hosts:
        if host not in theirs:
            yield f"host {quoted(host)}", "no such host", "a host"
    # A run leaves out an empty host that can take no VM.
    for host in sorted(theirs.difference(hosts, own.drained, own.closed)):
        yield f"host {quoted(host)}", "a host that can take VMs", "no such host"


def _states(hosts: Sequence[str], inventory: Inventory, own: Stated) -> Iterator[Difference]:
    """The ledger may drain and close more than the file does, since options do that too."""
    drained = set(inventory.drained)
    closed = drained.union(*(item.hosts for item in inventory.closed))
    for host, name in enumerate(hosts):
        if name in own.drained and host not in drained:
            yield f"state of host {quoted(name)}", "in maintenance", "not drained"
        elif name in own.closed and host not in closed:
            yield f"state of host {quoted(name)}", "closed", "open"


def _doubt_about_scale(source: Data, own: Stated) -> str:
    if not source.full_load:
        return "the size of the largest host, which the ledger lacks"
    if own.capacity_factor != 1:
        return f"the unit of capacity, since the ledger's figures are {own.capacity_factor:g} times yours"
    return ""


def _check_capacities(
    source: Data, hosts: Sequence[str], inventory: Inventory, own: Stated, check: FileCheck
) -> None:
    shares = {
        name: capacity / 2**source.grid
        for name, capacity in zip(hosts, inventory.capacities, strict=True)
        if name in own.capacities
    }
    if not shares:
        check.skip("capacities")
        return
    largest = max(shares, key=shares.__getitem__)
    full = float(source.full_load or own.capacities[largest] / shares[largest])
    if doubt := _doubt_about_scale(source, own):
        # Ratios alone would pass hosts that were all made larger.
        if check.check == "hosts":
            raise InputError(
                f"--hosts cannot confirm {doubt}. Give capacities in the unit of the ledger's loads"
            )
        check.skip(doubt)
    differences = (
        (f"capacity of host {quoted(name)}", f"{own.capacities[name]:.9g}", f"{share * full:.9g}")
        for name, share in shares.items()
        if not math.isclose(own.capacities[name], share * full, rel_tol=ROUNDING)
    )
    check.compare_each(hosts, shares, "capacities", differences)


def _check_sizes(hosts: Sequence[str], inventory: Inventory, own: Stated, check: FileCheck) -> None:
    for limit in inventory.limits:
        sizes = own.host_sizes.get(limit.name, {})
        differences = differing_sizes(limit, "host", zip(hosts, limit.hosts, strict=True), sizes)
        check.compare_each(hosts, sizes, f"the hosts' {limit.name}", differences)
    dealt_with = {limit.name for limit in inventory.limits}.union(own.vm_sizes)
    for name in sorted(own.host_sizes.keys() - dealt_with):
        check.skip(f"the hosts' {name}, on which the ledger has no limit")
    if inventory.widths:
        recorded = zip(hosts, inventory.widths.hosts, strict=True)
        differences = differing_widths("CPUs of host", recorded, own.host_widths)
        check.compare_each(hosts, own.host_widths, "CPUs", differences)


def _parts(values: Mapping[str, str]) -> dict[str, Names]:
    """For each host, the hosts that have its value."""
    members = defaultdict(set)
    for host, value in values.items():
        members[value].add(host)
    parts = {value: frozenset(hosts) for value, hosts in members.items()}
    return {host: parts[value] for host, value in values.items()}


def _parted(
    what: str, hosts: Sequence[str], values: Sequence[str], own: Mapping[str, str]
) -> Iterator[Difference]:
    """Only which hosts agree counts, and not what their value is called."""
    ours = _parts({host: value for host, value in zip(hosts, values, strict=True) if host in own})
    theirs = _parts({host: own[host] for host in ours})
    seen = set()
    for host in ours:
        if (pair := (theirs[host], ours[host])) not in seen and theirs[host] != ours[host]:
            yield f"hosts in one {what} with {quoted(host)}", names(theirs[host]), names(ours[host])
        seen.add(pair)


def _with_blanks(values: Mapping[str, str], own: Stated) -> Mapping[str, str]:
    """In a column that has values, the listed hosts that have none agree with each other."""
    return {**dict.fromkeys(own.hosts or (), ""), **values} if values else {}


def _named_by(item: Allowed, hosts: Names, groups: Mapping[str, Names]) -> Names | None:
    """The hosts that a label such as "allowed: ash, gold" names. None if it names anything else."""
    named: set[str] = set()
    for word in item.label.partition(": ")[2].split(", "):
        if word not in groups and word not in hosts:
            return None
        named.update(groups.get(word, ()), [word])
    return hosts & named


def _check_groups(hosts: Sequence[str], inventory: Inventory, own: Stated, check: FileCheck) -> None:
    """A ledger keeps a group only as the hosts that some VMs are allowed."""
    if own.groups is None:
        check.skip("groups")
        return
    everywhere = frozenset(hosts)
    differences = []
    for item in inventory.allowed:
        theirs = _named_by(item, everywhere, own.groups)
        ours = frozenset(hosts[host] for host in item.hosts)
        if theirs is None:
            check.skip(f"the hosts of {quoted(item.label)}")
        elif theirs != ours:
            differences.append((f"hosts of {quoted(item.label)}", names(theirs), names(ours)))
    check.compare("groups", differences)


def check_hosts(
    source: Data, placement: Placement, inventory: Inventory, own: Stated, check: FileCheck
) -> None:
    hosts = placement.hosts
    check.compare_if(own.hosts is not None, "which hosts there are", _listed(hosts, own))
    if own.drained or own.closed:
        check.compare("hosts that take no VM", _states(hosts, inventory, own))
    shut = set(inventory.drained).union(*(item.hosts for item in inventory.closed))
    if by_options := {hosts[host] for host in shut} - own.drained - own.closed:
        check.skip(f"why the ledger drains or closes {names(by_options)}")
    _check_capacities(source, hosts, inventory, own, check)
    _check_sizes(hosts, inventory, own, check)
    clusters = _with_blanks(own.clusters, own)
    check.compare_each(hosts, clusters, "clusters", _parted("cluster", hosts, inventory.clusters, clusters))
    for partition in filter(None, (*inventory.within, inventory.zones)):
        column = _with_blanks(own.columns.get(partition.label, {}), own)
        label = quoted(partition.label)
        check.compare_each(
            hosts, column, f"the column {label}", _parted(label, hosts, partition.values, column)
        )
    if inventory.allowed:
        _check_groups(hosts, inventory, own, check)
