"""Allocated sizes: memory and the other limits, each in one unit."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from cara_audit.errors import InputError
from cara_audit.inputs import column_names as names
from cara_audit.inputs.flaws import Flaw
from cara_audit.inputs.inventory.amounts import BYTES, read_amounts
from cara_audit.inputs.inventory.asked import asked_limits, ratios
from cara_audit.inputs.inventory.columns import is_cpu_reserve, may_be_memory_size
from cara_audit.inputs.inventory.files import Files
from cara_audit.inputs.inventory.reserves import less_measured, less_stated
from cara_audit.inputs.inventory.sheets import MAX_ROWS, Rows
from cara_audit.inputs.names import natural
from cara_audit.inputs.notes import Notes
from cara_audit.inventory import Amounts, Inventory, Limit, grouped
from cara_audit.units import Unit, find_unit
from cara_audit.words import plain, quoted, some

_COUNT = "max_vms"  # the limit of which each VM takes 1
# Units lie a factor of 1,024 apart, so these bounds are past any overcommitment and any emptiness.
_FAR_APART = 300
_TOO_FULL = 24
_TOO_LARGE = 4  # times the largest host, for one VM
_SHORT = 10**3  # A short number is a whole one of these parts, and an exact one a whole one of the next.
_EXACT = 10**6


def read_limits(files: Files, usable: Container[str]) -> dict[str, Limit]:
    """Memory, the number of VMs, and those that are asked for. A lifted one has no figure for any host."""
    wanted = asked_limits(files.options)
    known = (*files.asked.limits, _COUNT)
    ratio_of = ratios(files.options)
    guests = files.placement.guests
    starting = ("on",) if files.options.ignore_stopped else ("on", "off")
    active = {vm for vm, guest in guests.items() if guest.state in starting}
    idle = dict.fromkeys(guests.keys() - active, Fraction(0))
    host_rows = files.hosts and files.hosts.only(usable)
    limits = {}
    for name in sorted({"memory", *wanted, *known}):
        # What will not run takes no memory, but it keeps its disks.
        vm_rows = files.placement.vms.only(active if name == "memory" else guests)
        ours, theirs = _columns(name, vm_rows, host_rows)
        ratio = ratio_of.get(name, Fraction(1))
        if name in wanted and (name, ratio) != ("memory", None):
            # No option is passed over. Of a limit that a ledger knows, the files need hold only a part.
            lacks_vms = ours is None and name not in known and files.options.placement is not None
            lacks_hosts = theirs is None and (ratio != 1 or name not in known)
            if ratio is None:
                lacks_vms = lacks_hosts = name not in known and ours is None and theirs is None
            if lacks_vms or lacks_hosts:
                raise _no_column(files, *wanted[name], lacks_vms, lacks_hosts)
        if ratio is None:
            theirs = None
        is_needed = name in known or None not in (ours, theirs)
        hosts = _amounts(host_rows, theirs, is_needed)
        if name == _COUNT and ours is None:
            if hosts or name in files.asked.limits:  # A host whose cell is empty takes any number.
                unbounded = dict.fromkeys(files.host_names if hosts else (), Fraction(MAX_ROWS))
                counts = dict.fromkeys(active, Fraction(1)) | idle
                limits[name] = Limit(None, counts, unbounded | _times(hosts, ratio))
            continue
        vms = _amounts(vm_rows, ours, is_needed)
        if vms and hosts:
            host_of = {vm: guests[vm].host for vm in vms.of if vm in active and guests[vm].host in hosts.of}
            vms, hosts = _in_one_unit(name, vms, hosts, host_of, files.notes)
            times = "" if ratio == 1 else f" times {plain(float(ratio or 1))} (--overcommit)"
            unit = f", in {vms.unit.name}" if vms.unit else ""
            against = f"{quoted(vms.header)} of the VMs against {quoted(hosts.header)} of the hosts"
            files.notes.say(f"The limit {name} is {against}{times}{unit}.")
        if hosts and name.replace("_", "") in names.VM_SIZE:
            hosts = less_stated(files, hosts, is_cpu_reserve)
        gross = hosts
        if name == "memory":
            vms = vms and replace(vms, of={**vms.of, **idle})
            gross = hosts and less_stated(files, hosts)
            hosts = gross and less_measured(files, gross)
        if either := vms or hosts:
            before = {} if gross == hosts else _times(gross, ratio)
            limits[name] = Limit(either.unit, vms.of if vms else {}, _times(hosts, ratio), gross=before)
    return limits


def _times(hosts: Amounts | None, ratio: Fraction | None) -> dict[str, Fraction]:
    return {host: size * (ratio or 1) for host, size in hosts.of.items()} if hosts else {}


def doubt_memory(files: Files, inventory: Inventory, is_load: bool) -> None:
    """Where only one file has memory, as far as we can read it. `is_load`: the loads are memory in use."""
    memory = inventory.limits.get("memory", Limit(None, {}, {}))
    if memory.binds:
        if is_load or sum(memory.vms.values()) > sum(memory.hosts.values()):
            why = "is a limit beside memory in use" if is_load else "is more than all the hosts have"
            files.notes.warn(f"The VMs' allocated memory {why}, so few moves may fit.")
        return
    if "memory" in inventory.lifted or (memory.hosts and (is_load or files.options.reading.memory_column)):
        return
    sides = {"VMs": files.placement.sheet, "hosts": files.hosts.sheet if files.hosts else None}
    lacking = [side for side, sizes in zip(sides, (memory.vms, memory.hosts), strict=True) if not sizes]
    tables = [sheet.table for side in lacking if (sheet := sides[side])]
    unread = [name for table in tables for name in (*table.headers, *table.paths) if may_be_memory_size(name)]
    if files.hosts is None and memory.vms:
        remedy = "Give --hosts with a column memory"
    elif unread:
        remedy = f"No size is read from {some(natural(unread))}: give the sizes in a column called memory"
    elif len(lacking) == 1:
        remedy = "Give it in a column memory"
    else:
        return  # That is a doubt only where hosts are to be emptied.
    cause = f"The memory of the {' or the '.join(lacking)} is not known, so a move may overfill a host."
    files.notes.doubt("no-memory", f"{cause} {remedy}.")


def _columns(name: str, vms: Rows, hosts: Rows | None) -> tuple[int | None, int | None]:
    """The limit's column in the placement and in the hosts, where it holds anything."""
    key = name.replace("_", "")
    ours = theirs = names.MEMORY if name == "memory" else (key,)
    if key in names.VM_SIZE:  # What is vCPUs to a VM is cores to a host.
        ours = (key, *names.VM_SIZE)
        theirs = (key, *names.CORES)
    if name == _COUNT:
        theirs = names.MOST_VMS
    return _filled(vms, ours), _filled(hosts, theirs) if hosts else None


def _filled(rows: Rows, keys: Sequence[str]) -> int | None:
    index = rows.sheet.find(dict.fromkeys(keys))
    if index is None or not rows.cells(index):
        return None
    rows.sheet.used.add(index)
    return index


def _no_column(files: Files, flag: str, column: str, lacks_vms: bool, lacks_hosts: bool) -> InputError:
    if lacks_hosts and files.hosts is None:
        message = f"{flag} {column} needs --hosts, with a column {quoted(column)} for what each host has"
        return InputError(message, code="no-column", column=column, option=flag)
    table = (files.hosts if files.hosts and not lacks_vms else files.placement).sheet.table
    cause = f"no sizes in a column {quoted(column)} ({flag}), which both the placement and the hosts need"
    return Flaw(f"{table.name}: {cause}", listing=table.listing, code="no-column", column=column, option=flag)


def _amounts(rows: Rows | None, index: int | None, is_needed: bool) -> Amounts | None:
    """A column that limits nothing is no ground to refuse a file."""
    try:
        return read_amounts(rows, index) if rows and index is not None else None
    except InputError:
        if is_needed:
            raise
        return None


def _in_one_unit(
    name: str, vms: Amounts, hosts: Amounts, host_of: Mapping[str, str], notes: Notes
) -> tuple[Amounts, Amounts]:
    """`name` is the limit's, and `host_of` has the VMs that take part."""
    stated = vms.unit or hosts.unit
    bare = f"The {name} of the {'hosts' if vms.unit else 'VMs'} states no unit"
    if not (vms.unit and hosts.unit) and (oddity := _oddity(name, vms, hosts, host_of, notes)):
        # Kubernetes writes bytes as bare numbers, beside the other file's Gi.
        may_be_bytes = name == "memory" and stated and stated.dimension == "bytes"
        if not may_be_bytes or _oddity(name, vms.converted(BYTES), hosts.converted(BYTES), host_of, Notes()):
            cause = f"{name} seems to be in different units in {vms.source} and {hosts.source}: {oddity}"
            remedy = f"state the unit in both headers, as in '{name} (MiB)' and '{name} (GiB)'"
            raise InputError(f"{cause}; {remedy}", code="units", limit=name)
        notes.say(f"{bare}, and is read as bytes.")
        vms, hosts = (replace(one, unit=one.unit or BYTES) for one in (vms, hosts))
    if vms.unit and hosts.unit:
        unit = _best_unit(name, vms, hosts, vms.unit, hosts.unit)
        vms, hosts = vms.converted(unit), hosts.converted(unit)
        if oddity := _oddity(name, vms, hosts, host_of, notes):
            notes.doubt("units", f"In {unit.name}, {oddity}. Correct the units of {name}.")
        return vms, hosts
    if stated:
        notes.say(f"{bare}, and is taken to be in {stated.name} too.")
    return replace(vms, unit=stated), replace(hosts, unit=stated)


def _best_unit(name: str, vms: Amounts, hosts: Amounts, ours: Unit, theirs: Unit) -> Unit:
    """The largest of the two units that keeps the numbers short. Nobody reads a count of bytes."""
    if ours.dimension != theirs.dimension:
        message = f"the {name} is in {ours.name} ({vms.source}), and in {theirs.name} ({hosts.source})"
        raise InputError(f"{message}; use one unit", code="units", limit=name)
    sizes = {size * ours.factor for size in vms.of.values()}
    sizes |= {size * theirs.factor for size in hosts.of.values()}

    def is_whole(unit: Unit, parts: int) -> bool:
        return all((size * parts / unit.factor).denominator == 1 for size in sizes)

    units = sorted({ours, theirs}, key=lambda unit: unit.factor, reverse=True)
    if units[0] == BYTES:
        units = [*filter(None, map(find_unit, ("GiB", "MiB", "KiB"))), *units]
    if short := next((unit for unit in units if is_whole(unit, _SHORT)), None):
        return short
    # Powers of 1,000 beside powers of 1,024 are whole bytes, and so exact in MB.
    if ours.dimension == "bytes" and is_whole(BYTES, 1) and not is_whole(units[-1], _EXACT):
        return find_unit("MB") or BYTES
    return units[-1]


def _oddity(name: str, vms: Amounts, hosts: Amounts, host_of: Mapping[str, str], notes: Notes) -> str | None:
    guests = grouped(host_of.items())
    taken = {host: sum(vms.of[vm] for vm in held) for host, held in guests.items()}
    fill = {host: taken[host] / hosts.of[host] for host in sorted(guests) if hosts.of[host]}
    if not fill:
        return None
    fullest = max(fill, key=fill.__getitem__)
    smallest = min(sorted(hosts.of), key=hosts.of.__getitem__)
    largest = max(sorted(hosts.of), key=hosts.of.__getitem__)
    too_empty = 0 < fill[fullest] < Fraction(1, _FAR_APART)
    too_large = max(vms.of[vm] for vm in guests[fullest]) > _TOO_LARGE * hosts.of[largest]
    # Other limits are often set so high that they never bind, and differ widely between hosts.
    is_memory = name == "memory"
    if fill[fullest] > _TOO_FULL or (is_memory and (too_empty or too_large)):
        held = f"{some(natural(guests[fullest]))} take {plain(float(taken[fullest]))}"
        return f"{held} on the fullest host, {quoted(fullest)}, which has {plain(float(hosts.of[fullest]))}"
    if is_memory and 0 < hosts.of[smallest] < hosts.of[largest] / _FAR_APART:
        return " and ".join(f"{quoted(one)} has {plain(float(hosts.of[one]))}" for one in (smallest, largest))
    if too_empty and not (vms.unit and hosts.unit):
        cause = f"The VMs take next to none of the hosts' {name}."
        notes.doubt("units", f"{cause} State its unit in both headers.")
    return None
