"""Memory and the other limits on allocated size, as exact integers in one unit."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from cara_audit.errors import InputError
from cara_audit.inputs.inventory import columns
from cara_audit.inputs.inventory.amounts import Amounts, read_amounts
from cara_audit.inputs.inventory.hosts import Hosts
from cara_audit.inputs.inventory.roster import Roster
from cara_audit.inputs.inventory.sheets import BLANK, Sheet
from cara_audit.inputs.tables.units import Unit, find_unit
from cara_audit.protocol.fleet import Limit
from cara_audit.words import plain, quoted, some

MAX_LIMITS = 16
_MAX_TOTAL = 2**50
_MAX_PLACES = 6
# Units lie a factor of 1,024 apart, so these bounds are past any overcommitment and any emptiness.
_TOO_FULL = 24
_TOO_EMPTY = Fraction(1, 300)


@dataclass(frozen=True)
class _Sizes:
    """One limit in one unit. `held` is what the VMs that are left out take of each host."""

    name: str
    unit: Unit | None
    hosts: Mapping[str, Fraction]
    vms: Mapping[str, Fraction]
    held: Mapping[str, Fraction]


def read_limits(roster: Roster, asked: Sequence[str]) -> tuple[Limit, ...]:
    keys = {_name(column): column for column in asked}
    if len(keys.keys() | {"memory"}) > MAX_LIMITS:
        raise InputError(f"--limit names {len(keys)} columns, and with memory there may be {MAX_LIMITS}")
    limits = []
    for name in sorted(keys.keys() | {"memory"}):
        ours, theirs = _find(roster, name, keys.get(name))
        if roster.hosts and ours is not None and theirs is not None:
            sizes = _read(roster, roster.hosts, name, ours, theirs)
            limits.append(_as_integers(sizes, roster))
    return tuple(limits)


def _name(column: str) -> str:
    name = columns.limit_name(column)
    if not name:
        raise InputError(f"--limit {quoted(column)} names no column")
    return name


def _find(roster: Roster, name: str, asked: str | None) -> tuple[int | None, int | None]:
    """The limit's column in the placement and in the hosts."""
    placement, hosts = roster.placement, roster.hosts
    keys = columns.MEMORY if name == "memory" else (name.replace("_", ""),)
    ours = _filled(placement.sheet, keys, [guest.row for guest in placement.guests])
    theirs = _filled(hosts.sheet, keys, [row for _, row in hosts.rows]) if hosts else None
    if (ours is None or theirs is None) and asked is not None:
        if hosts is None:
            raise InputError(
                f"--limit {asked} needs --hosts, with a column {quoted(asked)} for what each host has"
            )
        table = (placement if ours is None else hosts).sheet.table
        raise InputError(
            f"{table.name}: no sizes in a column {quoted(asked)} (--limit), which both the placement and "
            f"the hosts need; {table.listing}"
        )
    if hosts and ours is None and theirs is None:
        unread = [
            [h for h in one.sheet.table.headers if columns.may_be_memory(h)] for one in (placement, hosts)
        ]
        if all(unread):
            placement.sheet.notes.warn(
                f"Memory is not enforced, and a move may overfill a host. If {quoted(unread[0][0])} and "
                f"{quoted(unread[1][0])} are its sizes, call both columns memory."
            )
    if (ours is None) != (theirs is None):
        has, fix = ("VMs", "give --hosts with a memory column")
        if ours is None:
            has, fix = ("hosts", "give the placement a memory column")
        placement.sheet.notes.warn(
            f"Memory is not enforced, and a move may overfill a host: only the {has} state theirs. "
            f"To enforce it, {fix}."
        )
    return ours, theirs


def _filled(sheet: Sheet, keys: Sequence[str], rows: Sequence[int]) -> int | None:
    index = sheet.find(keys)
    cells = sheet.cells(index)
    return index if any(cells[row].casefold() not in BLANK for row in rows) else None


def _read(roster: Roster, listing: Hosts, name: str, ours: int, theirs: int) -> _Sizes:
    sheet, notes = roster.placement.sheet, roster.placement.sheet.notes
    # A powered-off VM takes no memory, but it keeps its disks.
    idle = [guest for guest in roster.left_out if guest.state == "off" and name == "memory"]
    others = [guest for guest in roster.left_out if guest.state == "on" or name != "memory"]
    labels = [f"{guest.name} on {guest.host}" for guest in others]
    rows = [(guest.name, guest.row) for guest in roster.kept]
    rows += [(label, guest.row) for label, guest in zip(labels, others, strict=True)]
    vms = read_amounts(sheet, ours, rows)
    listed = set(roster.names)
    hosts = read_amounts(listing.sheet, theirs, [row for row in listing.rows if row[0] in listed])
    running = [label for label, guest in zip(labels, others, strict=True) if guest.state == "on"]
    vms.require([*roster.vms, *running], "every VM needs one, if only 0")
    hosts.require(roster.names, "every host needs one")
    vms, hosts = _in_one_unit(name, vms, hosts, roster)

    held: dict[str, Fraction] = defaultdict(Fraction)
    for label, host in {label: guest.host for label, guest in zip(labels, others, strict=True)}.items():
        held[host] += vms.of.get(label, 0)
    if any(held.values()):
        names = some(sorted({guest.name for guest in others}))
        notes.say(f"The {name} of VMs that are left out is taken off their hosts' ({names}).")
    if idle:
        notes.warn(
            f"No memory is kept free for powered-off VMs ({some(sorted({guest.name for guest in idle}))}). "
            "Lower their hosts' memory if they must be able to start."
        )
    unit = f", in {vms.unit.name}" if vms.unit else ""
    notes.say(
        f"The limit {name} is {quoted(vms.header)} of the VMs against {quoted(hosts.header)} of the "
        f"hosts{unit}."
    )
    return _Sizes(name, vms.unit, hosts.of, {vm: vms.of[vm] for vm in roster.vms}, held)


def _in_one_unit(name: str, vms: Amounts, hosts: Amounts, roster: Roster) -> tuple[Amounts, Amounts]:
    notes = roster.placement.sheet.notes
    if vms.unit and hosts.unit:
        if vms.unit.dimension != hosts.unit.dimension:
            raise InputError(
                f"the {name} of {some(roster.vms, 2)} is in {vms.unit.name} ({vms.source}), and that of "
                f"{some(roster.names, 2)} in {hosts.unit.name} ({hosts.source}); use one unit"
            )
        unit = _best_unit(vms, hosts, vms.unit, hosts.unit)
        vms, hosts = _converted(vms, unit), _converted(hosts, unit)
        if seen := _oddity(name, vms, hosts, roster):
            notes.warn(f"Check the units of {name}: in {unit.name}, {seen}.")
        return vms, hosts
    if seen := _oddity(name, vms, hosts, roster):
        raise InputError(
            f"{name} seems to be in different units in {vms.source} and {hosts.source}: {seen}; "
            f"state the unit in both headers, as in '{name} (MiB)' and '{name} (GiB)', or in the cells"
        )
    if stated := vms.unit or hosts.unit:
        side = "hosts" if vms.unit else "VMs"
        notes.say(f"The {name} of the {side} states no unit, and is taken to be in {stated.name} too.")
    return replace(vms, unit=stated), replace(hosts, unit=stated)


def _best_unit(vms: Amounts, hosts: Amounts, one: Unit, other: Unit) -> Unit:
    """The largest of the two units that keeps the numbers short. Nobody reads a count of bytes."""
    units = sorted({one, other}, key=lambda unit: unit.factor, reverse=True)
    if units[0].dimension == "bytes" and units[0].factor == 1:
        units = [*filter(None, map(find_unit, ("GiB", "MiB", "KiB"))), *units]
    for unit in units:
        sizes = (*_converted(vms, unit).of.values(), *_converted(hosts, unit).of.values())
        if all((size * 1000).denominator == 1 for size in sizes):
            return unit
    return units[-1]


def _converted(amounts: Amounts, unit: Unit) -> Amounts:
    factor = amounts.unit.factor / unit.factor if amounts.unit else 1
    return replace(amounts, unit=unit, of={name: size * factor for name, size in amounts.of.items()})


def _oddity(name: str, vms: Amounts, hosts: Amounts, roster: Roster) -> str | None:
    """The numbers that can hardly be in one unit, if there are any."""
    guests: dict[str, list[str]] = defaultdict(list)
    for vm in roster.vms:
        guests[roster.host_of[vm]].append(vm)
    taken = {host: sum(vms.of[vm] for vm in held) for host, held in guests.items()}
    fill = {host: taken[host] / hosts.of[host] for host in sorted(guests) if hosts.of[host]}
    if not fill:
        return None
    fullest = max(fill, key=fill.__getitem__)
    low, high = (pick(sorted(roster.names), key=hosts.of.__getitem__) for pick in (min, max))
    biggest = max(guests[fullest], key=vms.of.__getitem__)
    # Other limits are often set so high that they never bind, and differ widely between hosts.
    memory = name == "memory"
    unlikely = 0 < fill[fullest] < _TOO_EMPTY or vms.of[biggest] > 4 * hosts.of[high]
    if fill[fullest] > _TOO_FULL or (memory and unlikely):
        return (
            f"{some(guests[fullest])} take {plain(float(taken[fullest]))} on the fullest host, "
            f"{quoted(fullest)}, which has {plain(float(hosts.of[fullest]))}"
        )
    if memory and 0 < hosts.of[low] < _TOO_EMPTY * hosts.of[high]:
        return " and ".join(f"{quoted(host)} has {plain(float(hosts.of[host]))}" for host in (low, high))
    if 0 < fill[fullest] < _TOO_EMPTY:
        roster.placement.sheet.notes.warn(f"The VMs take next to none of the hosts' {name}; check the units.")
    return None


def _as_integers(sizes: _Sizes, roster: Roster) -> Limit:
    hosts = [max(sizes.hosts[host] - sizes.held.get(host, 0), Fraction(0)) for host in roster.names]
    vms = [sizes.vms[vm] for vm in roster.vms]
    denominator = math.lcm(*(size.denominator for size in (*hosts, *vms)))
    needed = next((n for n in range(_MAX_PLACES) if 10**n % denominator == 0), _MAX_PLACES)
    for places in range(needed, -1, -1):
        room = tuple(math.floor(size * 10**places) for size in hosts)
        taken = tuple(math.ceil(size * 10**places) for size in vms)
        if sum(room) + sum(taken) < _MAX_TOTAL:
            if 10**places % denominator:
                roster.placement.sheet.notes.say(
                    f"Sizes of {sizes.name} are rounded to {places} decimal places: VMs' up, and hosts' down."
                )
            return Limit(sizes.name, sizes.unit.name if sizes.unit else "", places, room, taken)
    raise InputError(
        f"the sizes of {sizes.name} add up to 2^50 or more; write them in a larger unit, "
        f"or state theirs in both headers, as in '{sizes.name} (bytes)'"
    )
