"""What a ledger calls things, and the figures of a placement and a hosts file in its units."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from typing import Any

from cara_audit.errors import InputError
from cara_audit.inputs.inventory import limits
from cara_audit.inputs.inventory.amounts import BYTES, Amounts, read_amounts
from cara_audit.inputs.inventory.capacities import Demand, stated_capacities
from cara_audit.inputs.inventory.hosts import Hosts
from cara_audit.inputs.inventory.placement import Assignment
from cara_audit.inputs.inventory.scales import FAR_APART, in_one_unit
from cara_audit.inputs.inventory.sources import Sources
from cara_audit.inputs.tables.units import find_unit
from cara_audit.protocol.fleet import GRID, Limit
from cara_audit.words import plain, quoted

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


def capacities_like(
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


def sizes_like(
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
            if name not in registered and limits.limit_columns(placement, hosts, name) == (None, None):
                raise InputError(
                    f"--overcommit {name}=inf: neither the ledger nor your files have such a limit"
                )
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
    vms = None
    room = None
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
