"""What a placement and a hosts file state of the fleet of a ledger, which may have changed since.

Nothing is refused for differing from the ledger, and either file may come alone. The caller compares.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import product
from typing import Any

import pyarrow as pa

from cara_audit.errors import InputError
from cara_audit.inputs import column_names
from cara_audit.inputs.inventory import limits, partitions, widths
from cara_audit.inputs.inventory.allowed import read_permits, unknown_to
from cara_audit.inputs.inventory.amounts import BYTES, Amounts, read_amounts
from cara_audit.inputs.inventory.capacities import Demand, stated_capacities
from cara_audit.inputs.inventory.choosing import closures
from cara_audit.inputs.inventory.hosts import Hosts
from cara_audit.inputs.inventory.labels import Kind, Mark
from cara_audit.inputs.inventory.matching import HOST_LIKENESSES, match
from cara_audit.inputs.inventory.placement import Assignment, read_assignment
from cara_audit.inputs.inventory.roster import known_hosts
from cara_audit.inputs.inventory.rules import members_of
from cara_audit.inputs.inventory.scales import FAR_APART, in_one_unit
from cara_audit.inputs.inventory.sheets import Sheet, open_sheets
from cara_audit.inputs.inventory.sources import Sources
from cara_audit.inputs.inventory.survey import marks_of, name_unread, with_hosts
from cara_audit.inputs.inventory.traits import clusters_of, find_trait, groups_of
from cara_audit.inputs.names import natural
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.tables.table import Table
from cara_audit.inputs.tables.units import find_unit
from cara_audit.protocol.fleet import GRID, Limit
from cara_audit.words import plain, quoted

Names = frozenset[str]
Sizes = Mapping[str, Mapping[str, Fraction]]  # By limit, and then by VM or host.

# A ledger may not say what its loads measure. They may be cores, hertz or bytes, in any multiple.
_DEMANDS = (Demand(None, 0, None), Demand(find_unit("MHz"), 0, None), Demand(None, 0, None, is_memory=True))
_MULTIPLES = (1.0, *(float(base) ** power for base in (1000, 1024) for power in (1, -1, 2, -2, 3, -3)))
SAME_CAPACITY = 1e-9  # A ledger cuts a capacity to its grid.


@dataclass(frozen=True)
class Known:
    """What a ledger calls things. `columns` are those by which it parts its hosts."""

    vms: tuple[str, ...]
    hosts: tuple[str, ...]
    limits: Sequence[Limit]
    capacities: Mapping[str, float]  # Empty if the ledger has only their ratios.
    columns: tuple[str, ...]

    @staticmethod
    def of(source: Any) -> "Known":
        """From the source of a registration, as either the engine or the verifier has it."""
        hosts = source.placement.hosts if source.placement else ()
        inventory = source.inventory
        if inventory is None:
            return Known(source.vms, hosts, (), {}, ())
        capacities = {
            host: float(source.full_load) * capacity / 2**GRID
            for host, capacity in zip(hosts, inventory.capacities, strict=True)
            if source.full_load
        }
        columns = tuple(partition.label for partition in (*inventory.within, inventory.zones) if partition)
        return Known(source.vms, hosts, inventory.limits, capacities, columns)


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
    held = frozenset(
        host for one in closures(placement, hosts, sources.close, everywhere) for host in one.hosts
    )
    usable = [host for host in listed if host not in outages]
    within = partitions.read_within(placement, hosts, sources.within, listed)
    zones = partitions.read_zones(placement, hosts, sources.apart_by, usable)
    traits = [*(find_trait(placement, hosts, label, listed) for label in known.columns), *within, zones]
    labels = [*known.columns, *(trait.header for trait in within), zones.header if zones else ""]
    unresolved = frozenset() if hosts else unknown_to(marks, everywhere)
    resolved = [mark for mark in marks if mark.guest.name not in unresolved]
    vm_sizes, host_sizes, units = _sizes(placement, hosts, usable, idle, sources, known)
    capacities, factor = _capacities(placement, hosts, usable, known)
    standing = Standing(
        host_of={guest.name: guest.host for guest in guests if guest.name not in idle},
        idle=idle,
        pinned=_pinned(placement, marks, sources),
        apart=_labelled(placement, marks, "apart", column_names.APART),
        together=_labelled(placement, marks, "together", column_names.TOGETHER),
        allowed=_allowed(placement, hosts, resolved, everywhere),
        unresolved=unresolved,
        vm_sizes=vm_sizes,
        vm_widths=_vm_widths(placement),
        hosts=hosts.names if hosts and hosts.sheet.used is not placement.sheet.used else None,
        capacities=capacities,
        capacity_factor=factor,
        host_sizes=host_sizes,
        host_widths=widths.thousandths(hosts.sheet, widths.host_column(hosts.sheet), hosts.rows)
        if hosts
        else {},
        clusters=_stated(clusters_of(placement, hosts, listed)),
        groups={label: frozenset(members) for label, members in groups_of(hosts).items()} or None,
        drained=frozenset(host for host, outage in outages.items() if outage.maintenance) - held,
        closed=held.union(host for host, outage in outages.items() if not outage.maintenance),
        held=held,
        columns={label: _stated(trait.of) for label, trait in zip(labels, traits, strict=True) if trait},
        within=tuple(trait.header for trait in within),
        zones=zones.header if zones else None,
        units=units,
        notes=(),
        warnings=(),
    )
    running = [guest for guest in guests if guest.name not in idle]
    name_unread(placement, running, hosts, hosts.rows if hosts else (), marks)
    return replace(standing, notes=notes.sentences(), warnings=notes.warnings())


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


def _capacities(
    placement: Assignment, hosts: Hosts | None, names: Sequence[str], known: Known
) -> tuple[dict[str, float], float]:
    """Of the ways to read them, the first that agrees with the ledger on the most hosts, and its multiple."""
    readings = []
    for demand in _DEMANDS:
        with suppress(InputError):
            readings.append(stated_capacities(placement, hosts, names, demand))

    def agreement(way: tuple[dict[str, float], float]) -> int:
        reading, factor = way
        pairs = ((reading[host], size) for host, size in known.capacities.items() if host in reading)
        return sum(math.isclose(ours * factor, theirs, rel_tol=SAME_CAPACITY) for ours, theirs in pairs)

    reading, factor = max(product(readings, _MULTIPLES), key=agreement, default=({}, 1.0))
    if not agreement((reading, factor)):
        return stated_capacities(placement, hosts, names, _DEMANDS[0]), 1.0
    return {host: size * factor for host, size in reading.items()}, factor


def _sizes(
    placement: Assignment,
    hosts: Hosts | None,
    usable: Sequence[str],
    idle: Mapping[str, str],
    sources: Sources,
    known: Known,
) -> tuple[Sizes, Sizes, dict[str, str]]:
    """The VMs' sizes, the hosts', and their units: of memory, the ledger's limits and those asked for."""
    registered = {limit.name: limit for limit in known.limits}
    asked = limits.asked_limits(sources)
    ratios = sources.ratios()
    of_vms = {}
    of_hosts = {}
    units = {}
    for name in sorted({"memory", *registered, *asked}):
        ratio = ratios.get(name, Fraction(1))
        if ratio is None:
            continue
        vms, room = _amounts(placement, hosts, usable, name)
        lacks_vms = vms is None and name not in registered and not sources.alone
        lacks_room = room is None and (name in ratios or name not in registered) and not sources.alone
        if name in asked and (lacks_vms or lacks_room):
            raise limits.no_sizes(placement, hosts, *asked[name], lacks_vms=lacks_vms)
        vms, room, units[name] = _in_ledgers_unit(name, vms, room, registered.get(name), placement)
        if vms:
            # A powered-off VM takes no memory, but it keeps its disks.
            of_vms[name] = {**vms.of, **dict.fromkeys(idle if name == "memory" else (), Fraction(0))}
        if room:
            of_hosts[name] = {host: size * ratio for host, size in room.of.items()}
    return of_vms, of_hosts, units


def _amounts(
    placement: Assignment, hosts: Hosts | None, usable: Sequence[str], name: str
) -> tuple[Amounts | None, Amounts | None]:
    ours, theirs = limits.limit_columns(placement, hosts, name)
    vms = room = None
    if ours is not None:
        vms = read_amounts(placement.sheet, ours, [(guest.name, guest.row) for guest in placement.guests])
    if hosts and theirs is not None:
        wanted = {*usable, *(guest.host for guest in placement.guests)}
        room = read_amounts(hosts.sheet, theirs, [row for row in hosts.rows if row[0] in wanted])
    return vms, room


def _in_ledgers_unit(
    name: str, vms: Amounts | None, room: Amounts | None, limit: Limit | None, placement: Assignment
) -> tuple[Amounts | None, Amounts | None, str]:
    """If the ledger has no such limit, the two need only agree with each other."""
    if limit:
        return vms and _like(vms, limit, limit.vms), room and _like(room, limit, limit.hosts), limit.unit
    if not (vms and room):
        return vms, room, ""
    host_of = {one.name: one.host for one in placement.guests if one.name in vms.of and one.host in room.of}
    vms, room = in_one_unit(name, vms, room, host_of, placement.sheet.notes)
    return vms, room, vms.unit.name if vms.unit else ""


def _like(amounts: Amounts, limit: Limit, registered: Sequence[int]) -> Amounts:
    """In the limit's unit. Unless both state theirs, the sizes must be of the order of those registered."""
    unit = find_unit(limit.unit) if limit.unit else None
    if unit and amounts.unit:
        if unit.dimension == amounts.unit.dimension:
            return amounts.converted(unit)
        raise InputError(
            f"{amounts.source}: {quoted(amounts.header)} is in {amounts.unit.name}, and the ledger's "
            f"{limit.name} in {unit.name}"
        )
    readings = [amounts]
    if unit and unit.dimension == "bytes":
        readings.append(amounts.converted(BYTES).converted(unit))
    largest = Fraction(max(registered), 10**limit.places)
    for reading in readings:
        ours = max(reading.of.values(), default=0)
        if not (ours and largest) or largest / FAR_APART < ours < largest * FAR_APART:
            return reading
    raise InputError(
        f"{amounts.source}: {quoted(amounts.header)} reaches {plain(float(max(amounts.of.values())))}, and "
        f"the ledger's {limit.name} {plain(float(largest))} {limit.unit or 'with no unit'}; give it in the "
        "same unit"
    )
