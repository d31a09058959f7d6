"""What a placement and a hosts file state of the fleet of a ledger, which may have changed since.

Nothing is refused for differing from the ledger, and either file may come alone. The caller compares.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import pyarrow as pa

from cara_audit.inputs import column_names
from cara_audit.inputs.inventory import partitions, widths
from cara_audit.inputs.inventory.allowed import read_permits, unknown_to
from cara_audit.inputs.inventory.choosing import closures
from cara_audit.inputs.inventory.columns import is_rule
from cara_audit.inputs.inventory.hosts import Hosts
from cara_audit.inputs.inventory.known import Known, Sizes, capacities_like, sizes_like
from cara_audit.inputs.inventory.labels import Kind, Mark
from cara_audit.inputs.inventory.matching import HOST_LIKENESSES, match
from cara_audit.inputs.inventory.placement import Assignment, read_assignment
from cara_audit.inputs.inventory.roster import known_hosts
from cara_audit.inputs.inventory.rules import members_of
from cara_audit.inputs.inventory.sheets import Sheet, open_sheets
from cara_audit.inputs.inventory.sources import Sources
from cara_audit.inputs.inventory.survey import marks_of, name_unread, with_hosts
from cara_audit.inputs.inventory.traits import clusters_of, find_trait, groups_of
from cara_audit.inputs.names import natural
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.tables.table import Table

__all__ = ["Known", "Names", "Standing", "read_standing"]

Names = frozenset[str]


@dataclass(frozen=True)
class Standing:
    """By name, in the ledger's spelling and units. Where the files are silent, a field is None or empty."""

    host_of: Mapping[str, str]  # The ledger's VMs, and any other that runs.
    idle: Mapping[str, str]  # The hosts of other VMs that are powered off, and of templates.
    pinned: Names | None
    apart: Mapping[str, Names] | None
    together: Mapping[str, Names] | None
    allowed: Mapping[str, Names] | None  # The hosts of each VM that may not use them all.
    unresolved: Names  # VMs allowed on something that no file defines, which are not in `allowed`.
    lists: Mapping[str, set[str]]  # The labels that a ledger would give those VMs' lists.
    vm_sizes: Sizes
    vm_widths: Mapping[str, int]
    hosts: tuple[str, ...] | None
    capacities: Mapping[str, float]
    capacity_factor: float  # What the files' figures were multiplied by, to agree with the ledger's.
    host_sizes: Sizes  # Times any ratio of --overcommit.
    host_widths: Mapping[str, int]
    clusters: Mapping[str, str]
    groups: Mapping[str, Names] | None
    drained: Names  # In maintenance.
    closed: Names  # Offline or the like, or `held`.
    held: Names  # Named by --close.
    columns: Mapping[str, Mapping[str, str]]  # By label: those of the ledger, `within` and `zones`.
    within: tuple[str, ...]  # The labels that --within gives.
    zones: str | None  # That of --apart-by.
    units: Mapping[str, str]  # Of each limit. One that --overcommit lifts is in none of the three.
    unread_rules: tuple[str, ...]  # Columns that were not read, and are or may be rules.
    headers: tuple[str, ...]  # Of the placement.
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def as_run(self, known: Known) -> "Standing":
        """As `run` registers it: VMs that the ledger lacks use up their hosts, and pin their partners."""
        ours = frozenset(known.vms)
        others = {vm: host for vm, host in {**self.host_of, **self.idle}.items() if vm not in ours}
        host_sizes = {name: dict(sizes) for name, sizes in self.host_sizes.items()}
        for name, sizes in host_sizes.items():
            for vm, size in self.vm_sizes.get(name, {}).items():
                if (host := others.get(vm)) in sizes:
                    sizes[host] = max(sizes[host] - size, Fraction(0))
        seen = {vm for vm, host in others.items() if host in known.hosts}
        tied = [vms for vms in (self.together or {}).values() if not vms.isdisjoint(others)]
        tied += [vms for vms in (self.apart or {}).values() if not vms.isdisjoint(seen)]
        pinned = self.pinned if self.pinned is None else self.pinned.union(*tied) & ours
        return replace(self, host_sizes=host_sizes, pinned=pinned)


def read_standing(sources: Sources, known: Known, options: ReadOptions) -> Standing:
    notes = Notes()
    placement, hosts = _open(sources, known, options, notes)
    marks = marks_of(placement, sources)
    guests = placement.guests
    idle = {guest.name: guest.host for guest in guests if not guest.has_loads and guest.state != "on"}
    listed = known_hosts(placement, hosts)
    everywhere = natural((*listed, *known.hosts))
    outages = hosts.outages() if hosts else {}
    closed = closures(placement, hosts, sources.close, everywhere)
    held = frozenset(host for closure in closed for host in closure.hosts)
    usable = [host for host in listed if host not in outages]
    within = partitions.read_within(placement, hosts, sources.within, listed)
    zones = partitions.read_zones(placement, hosts, sources.apart_by, usable)
    traits = {label: find_trait(placement, hosts, label, listed) for label in known.columns}
    traits |= {trait.header: trait for trait in (*within, zones) if trait}
    unresolved = {} if hosts else unknown_to(marks, everywhere)
    resolved = [mark for mark in marks if mark.guest.name not in unresolved]
    vm_sizes, host_sizes, units = sizes_like(placement, hosts, usable, idle, sources, known)
    capacities, factor = capacities_like(placement, hosts, usable, known)
    standing = Standing(
        host_of={guest.name: guest.host for guest in guests if guest.name not in idle},
        idle=idle,
        pinned=_pinned(placement, marks, sources),
        apart=_labelled(placement, marks, "apart", column_names.APART),
        together=_labelled(placement, marks, "together", column_names.TOGETHER),
        allowed=_allowed(placement, hosts, resolved, everywhere),
        unresolved=frozenset(unresolved),
        lists=unresolved,
        vm_sizes=vm_sizes,
        vm_widths=_vm_widths(placement),
        hosts=hosts.names if hosts and hosts.own_rows else None,
        capacities=capacities,
        capacity_factor=factor,
        host_sizes=host_sizes,
        host_widths=_host_widths(hosts),
        clusters=_stated(clusters_of(placement, hosts, listed)),
        groups={label: frozenset(members) for label, members in groups_of(hosts).items()} or None,
        drained=frozenset(host for host, outage in outages.items() if outage.maintenance) - held,
        closed=held.union(host for host, outage in outages.items() if not outage.maintenance),
        held=held,
        columns={label: _stated(trait.of) for label, trait in traits.items() if trait},
        within=tuple(trait.header for trait in within),
        zones=zones.header if zones else None,
        units=units,
        unread_rules=(),
        headers=placement.sheet.table.headers,
        notes=(),
        warnings=(),
    )
    running = [guest for guest in guests if guest.name not in idle]
    host_rows = [(host, row) for host, row in hosts.rows if host not in outages] if hosts else []
    unread = name_unread(placement, running, hosts, host_rows, marks)
    rules = tuple(one.column for one in unread if one.options or is_rule(one.column))
    return replace(standing, unread_rules=rules, notes=notes.sentences(), warnings=notes.warnings())


def _open(
    sources: Sources, known: Known, options: ReadOptions, notes: Notes
) -> tuple[Assignment, Hosts | None]:
    """Both files, with the ledger's names for their hosts."""
    if sources.placement is None:
        nothing = Table("the placement", (), 0, lambda _: pa.nulls(0), str)
        sheets = [Sheet(nothing, options, notes)]
        placement = Assignment("placement", sheets[0], (), ())
    else:
        sheets = open_sheets(sources.placement, "placement", ("vm", "host"), options, notes)
        placement = _with_distinct_names(read_assignment(sheets, "placement", known.vms))
    placement, hosts = with_hosts(placement, sheets, sources, options)
    written = known_hosts(placement, hosts)
    twins = match(written, known.hosts, HOST_LIKENESSES)
    spelling = {host: twins[host][0] if host in twins else host for host in written}
    return placement.renamed(spelling), hosts.renamed(spelling) if hosts else None


def _with_distinct_names(placement: Assignment) -> Assignment:
    """VMs that the ledger lacks may share a name, and each of them takes room."""
    places = defaultdict(set)
    for guest in placement.guests:
        places[guest.name].add((guest.host, guest.state))
    guests = tuple(
        guest
        if guest.has_loads or len(places[guest.name]) == 1
        else replace(guest, name=f"{guest.name} ({guest.state}, on {guest.host})")
        for guest in placement.guests
    )
    return replace(placement, guests=guests)


def _stated(values: Mapping[str, str]) -> dict[str, str]:
    return {host: value for host, value in values.items() if value}


def _pinned(placement: Assignment, marks: Sequence[Mark], sources: Sources) -> Names | None:
    found = frozenset(mark.guest.name for mark in marks if mark.kind == "pinned")
    return found if found or sources.pin or placement.sheet.every(column_names.PINNED) else None


def _labelled(
    placement: Assignment, marks: Sequence[Mark], kind: Kind, keys: Sequence[str]
) -> dict[str, Names] | None:
    found = {
        label: frozenset(guest.name for guest in guests) for label, guests in members_of(marks, kind).items()
    }
    return found if found or placement.sheet.every(keys) else None


def _allowed(
    placement: Assignment, hosts: Hosts | None, marks: Sequence[Mark], everywhere: Sequence[str]
) -> dict[str, Names] | None:
    found: dict[str, Names] = {}
    for permit in read_permits(marks, placement.sheet, hosts, everywhere):
        for vm in permit.vms:
            found[vm] = found[vm] & permit.hosts if vm in found else permit.hosts
    return found if found or placement.sheet.every(column_names.ALLOWED) else None


def _vm_widths(placement: Assignment) -> dict[str, int]:
    rows = [(guest.name, guest.row) for guest in placement.guests]
    return widths.thousandths(placement.sheet, widths.vm_column(placement.sheet), rows)


def _host_widths(hosts: Hosts | None) -> dict[str, int]:
    return widths.thousandths(hosts.sheet, widths.host_column(hosts.sheet), hosts.rows) if hosts else {}
