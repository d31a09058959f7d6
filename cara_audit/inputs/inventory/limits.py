"""Memory and the other limits on allocated size, as exact integers in one unit."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

from cara_audit.errors import InputError
from cara_audit.inputs import column_names as names
from cara_audit.inputs.flaws import Flaw
from cara_audit.inputs.inventory import columns
from cara_audit.inputs.inventory.amounts import Amounts, read_amounts
from cara_audit.inputs.inventory.hosts import Hosts
from cara_audit.inputs.inventory.placement import Assignment
from cara_audit.inputs.inventory.roster import Roster
from cara_audit.inputs.inventory.scales import in_one_unit
from cara_audit.inputs.inventory.sheets import Sheet
from cara_audit.inputs.inventory.sources import Sources
from cara_audit.inputs.notes import Notes
from cara_audit.protocol.fleet import Limit
from cara_audit.words import plain, quoted, some

MAX_LIMITS = 16
_MAX_TOTAL = 2**50
_MAX_PLACES = 6
_NOT_ENFORCED = "Memory is not enforced, and a move may overfill a host"


def read_limits(roster: Roster, sources: Sources) -> tuple[Limit, ...]:
    """By name. A limit that --overcommit lifts is not among them."""
    asked = asked_limits(sources)
    ratios = sources.ratios()
    limits = []
    for name in sorted(asked.keys() | {"memory"}):
        ours, theirs = limit_columns(roster.placement, roster.hosts, name)
        ratio = ratios.get(name, Fraction(1))
        if ratio is None and (ours is not None or theirs is not None):
            roster.notes.say(f"The limit {name} is lifted (--overcommit).")
        elif ratio and roster.hosts and ours is not None and theirs is not None:
            limits.append(_read(roster, roster.hosts, name, ours, theirs, ratio))
        elif name in asked:
            raise no_sizes(roster.placement, roster.hosts, *asked[name], lacks_vms=ours is None)
        else:
            _warn_of_no_memory(roster, ours is not None, theirs is not None)
    return tuple(limits)


def asked_limits(sources: Sources) -> dict[str, tuple[str, str]]:
    """For each limit that an option names: the option, and the column as it was given."""
    found = {name: ("--overcommit", name) for name in sources.ratios()}
    for column in sources.limits:
        if not (name := columns.limit_name(column)):
            raise InputError(f"--limit {quoted(column)} names no column")
        found[name] = ("--limit", column)
    if len(found.keys() | {"memory"}) > MAX_LIMITS:
        raise InputError(f"--limit names {len(found)} columns, and with memory there may be {MAX_LIMITS}")
    return found


def limit_columns(placement: Assignment, hosts: Hosts | None, name: str) -> tuple[int | None, int | None]:
    """The limit's column in the placement and in the hosts, where it holds anything."""
    key = name.replace("_", "")
    ours = theirs = names.MEMORY if name == "memory" else (key,)
    if key in names.VM_SIZE:  # What is vCPUs to a VM is cores to a host.
        ours = (key, *names.VM_SIZE)
        theirs = (key, *names.CORES)
    return (
        _filled(placement.sheet, ours, [guest.row for guest in placement.guests]),
        _filled(hosts.sheet, theirs, [row for _, row in hosts.rows]) if hosts else None,
    )


def _filled(sheet: Sheet, keys: Sequence[str], rows: Sequence[int]) -> int | None:
    index = sheet.find(dict.fromkeys(keys))
    if index is None or not any(sheet.values(index, rows)):
        return None
    sheet.used.add(index)
    return index


def no_sizes(
    placement: Assignment, hosts: Hosts | None, flag: str, column: str, *, lacks_vms: bool
) -> InputError:
    if hosts is None:
        return InputError(
            f"{flag} {column} needs --hosts, with a column {quoted(column)} for what each host has"
        )
    table = (placement if lacks_vms else hosts).sheet.table
    return Flaw(
        f"{table.name}: no sizes in a column {quoted(column)} ({flag}), which both the placement and the "
        "hosts need",
        listing=table.listing,
    )


def _warn_of_no_memory(roster: Roster, of_vms: bool, of_hosts: bool) -> None:
    notes = roster.notes
    if of_vms:
        notes.warn(
            f"{_NOT_ENFORCED}: only the VMs state theirs. To enforce it, give --hosts with a memory column."
        )
    elif of_hosts:
        notes.warn(
            f"{_NOT_ENFORCED}: only the hosts state theirs. To enforce it, give the placement a memory "
            "column."
        )
    elif roster.hosts:
        ours, theirs = (
            next(filter(columns.may_be_memory_size, file.sheet.table.headers), None)
            for file in (roster.placement, roster.hosts)
        )
        if ours and theirs:
            notes.warn(
                f"{_NOT_ENFORCED}. If {quoted(ours)} and {quoted(theirs)} are its sizes, call both columns "
                "memory."
            )


def _read(roster: Roster, listing: Hosts, name: str, ours: int, theirs: int, ratio: Fraction) -> Limit:
    # A powered-off VM takes no memory, but it keeps its disks.
    others = [guest for guest in roster.left_out if guest.state == "on" or name != "memory"]
    labelled = [(f"{guest.name} on {guest.host}", guest) for guest in others]
    rows = [*roster.vm_rows, *((label, guest.row) for label, guest in labelled)]
    vms = read_amounts(roster.placement.sheet, ours, rows)
    hosts = read_amounts(listing.sheet, theirs, roster.host_rows)
    running = [label for label, guest in labelled if guest.state == "on"]
    vms.require([*roster.vms, *running], "every VM needs one, if only 0")
    hosts.require(roster.names, "every host needs one")
    host_of = {vm: roster.host_of[vm] for vm in roster.vms}
    vms, hosts = in_one_unit(name, vms, hosts, host_of, roster.notes)

    held: dict[str, Fraction] = defaultdict(Fraction)
    for label, guest in dict(labelled).items():
        held[guest.host] += vms.of.get(label, 0)
    if any(held.values()):
        left_out = some(sorted({guest.name for guest in others}))
        roster.notes.say(f"The {name} of VMs that are left out is taken off their hosts' ({left_out}).")
    _note_limit(roster, name, vms, hosts, ratio)
    room = [max(hosts.of[host] * ratio - held[host], Fraction(0)) for host in roster.names]
    limit = as_integers(name, room, [vms.of[vm] for vm in roster.vms], roster.notes)
    return replace(limit, unit=vms.unit.name if vms.unit else "")


def _note_limit(roster: Roster, name: str, vms: Amounts, hosts: Amounts, ratio: Fraction) -> None:
    if name == "memory" and (
        idle := sorted({guest.name for guest in roster.left_out if guest.state == "off"})
    ):
        roster.notes.warn(
            f"No memory is kept free for powered-off VMs ({some(idle)}). "
            "Lower their hosts' memory if they must be able to start."
        )
    times = "" if ratio == 1 else f" times {plain(float(ratio))} (--overcommit)"
    unit = f", in {vms.unit.name}" if vms.unit else ""
    roster.notes.say(
        f"The limit {name} is {quoted(vms.header)} of the VMs against {quoted(hosts.header)} of the "
        f"hosts{times}{unit}."
    )


def as_integers(name: str, hosts: Sequence[Fraction], vms: Sequence[Fraction], notes: Notes) -> Limit:
    """With no unit. Rounding never makes room."""
    denominator = math.lcm(*(size.denominator for size in (*hosts, *vms)))
    needed = next((places for places in range(_MAX_PLACES) if 10**places % denominator == 0), _MAX_PLACES)
    for places in range(needed, -1, -1):
        room = tuple(math.floor(size * 10**places) for size in hosts)
        taken = tuple(math.ceil(size * 10**places) for size in vms)
        if sum(room) + sum(taken) < _MAX_TOTAL:
            if 10**places % denominator:
                notes.say(
                    f"Sizes of {name} are rounded to {places} decimal places: VMs' up, and hosts' down."
                )
            return Limit(name, "", places, room, taken)
    raise InputError(
        f"the sizes of {name} add up to 2^50 or more; write them in a larger unit, "
        f"or state theirs in both headers, as in '{name} (bytes)'"
    )


def memory_of_vms(roster: Roster, limits: Mapping[str, Limit]) -> tuple[int, ...] | None:
    """What a move of each VM copies, if the placement says it of all, be it a limit or not."""
    sizes = limits["memory"].vms if "memory" in limits else ()
    if not sizes and (index := limit_columns(roster.placement, None, "memory")[0]) is not None:
        with suppress(InputError):  # It only breaks ties, which is no ground to refuse a file.
            found = read_amounts(roster.placement.sheet, index, roster.vm_rows)
            found.require(roster.vms, "")
            sizes = as_integers("memory", (), [found.of[vm] for vm in roster.vms], Notes()).vms
    return sizes if any(sizes) else None


def warn_of_overcommitment(roster: Roster, memory: Limit, is_load: bool) -> None:
    """`is_load` is whether the loads are memory in use."""
    if is_load:
        reason = "The loads are memory in use, yet allocated memory is a limit too"
    elif sum(memory.vms) > sum(memory.hosts):
        reason = "The VMs are allocated more memory than all the hosts have"
    else:
        return
    roster.notes.warn(
        f"{reason}, so few moves may fit. --overcommit memory=1.5 would allow half as much again, and "
        "--overcommit memory=inf lifts the limit."
    )
