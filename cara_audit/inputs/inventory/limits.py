"""Allocated sizes: memory and the other limits, each in one unit."""

from collections.abc import Container, Sequence
from dataclasses import replace
from fractions import Fraction

from cara_audit.errors import InputError
from cara_audit.inputs import column_names as names
from cara_audit.inputs.flaws import Flaw
from cara_audit.inputs.inventory.amounts import read_amounts
from cara_audit.inputs.inventory.asked import asked_limits, ratios
from cara_audit.inputs.inventory.columns import may_be_memory_size
from cara_audit.inputs.inventory.files import Asked, Files
from cara_audit.inputs.inventory.reserves import less_measured, less_stated
from cara_audit.inputs.inventory.scales import in_one_unit
from cara_audit.inputs.inventory.sheets import MAX_ROWS, Rows
from cara_audit.inputs.names import natural
from cara_audit.inventory import Amounts, Inventory, Limit, Sizes
from cara_audit.words import plain, quoted, some

_COUNT = "max_vms"  # the limit of which each VM takes 1


def read_limits(files: Files, usable: Container[str], asked: Asked) -> dict[str, Limit]:
    """Memory, the number of VMs, and those that are asked for. A lifted one has no figure for any host."""
    wanted = asked_limits(files.options)
    ratio_of = ratios(files.options)
    guests = files.placement.guests
    starting = ("on",) if files.options.ignore_stopped else ("on", "off")
    active = {vm for vm, guest in guests.items() if guest.state in starting}
    idle = dict.fromkeys(guests.keys() - active, Fraction(0))
    host_rows = files.hosts and files.hosts.only(usable)
    limits = {}
    for name in sorted({"memory", _COUNT, *wanted, *asked.limits}):
        # What will not run takes no memory, but it keeps its disks.
        vm_rows = files.placement.vms.only(active if name == "memory" else guests)
        ours, theirs = _columns(name, vm_rows, host_rows)
        ratio = ratio_of.get(name, Fraction(1))
        if name in wanted and (name, ratio) != ("memory", None):
            _check_wanted(files, wanted[name], ours, theirs, ratio, name in (*asked.limits, _COUNT))
        if ratio is None:
            theirs = None
        is_needed = name in (*asked.limits, _COUNT) or None not in (ours, theirs)
        hosts = _amounts(host_rows, theirs, is_needed)
        if name == _COUNT and ours is None:
            if hosts or name in asked.limits:
                limits[name] = _count_limit(files, dict.fromkeys(active, Fraction(1)) | idle, hosts, ratio)
            continue
        vms = _amounts(vm_rows, ours, is_needed)
        if vms and hosts:
            host_of = {vm: guests[vm].host for vm in vms.of if vm in active and guests[vm].host in hosts.of}
            vms, hosts = in_one_unit(name, vms, hosts, host_of, files.notes)
            times = "" if ratio == 1 else f" times {plain(float(ratio or 1))} (--overcommit)"
            unit = f", in {vms.unit.name}" if vms.unit else ""
            against = f"{quoted(vms.header)} of the VMs against {quoted(hosts.header)} of the hosts"
            files.notes.say(f"The limit {name} is {against}{times}{unit}.")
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


def _count_limit(files: Files, vms: Sizes, hosts: Amounts | None, ratio: Fraction | None) -> Limit:
    """A host whose cell is empty takes any number."""
    unbounded = dict.fromkeys(files.host_names if hosts else (), Fraction(MAX_ROWS))
    return Limit(None, vms, unbounded | _times(hosts, ratio))


def doubt_memory(files: Files, inventory: Inventory, is_load: bool) -> None:
    """Where only one file has memory, as far as we can read it. `is_load`: the loads are memory in use."""
    memory = inventory.limits.get("memory", Limit(None, {}, {}))
    if memory.vms and memory.hosts:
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
    whose = " or the ".join(lacking)
    files.notes.doubt(
        "no-memory", f"The memory of the {whose} is not known, so a move may overfill a host. {remedy}."
    )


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
    if index is None or not any(rows.sheet.values(index, rows.numbers)):
        return None
    rows.sheet.used.add(index)
    return index


def _check_wanted(
    files: Files,
    option: tuple[str, str],
    ours: int | None,
    theirs: int | None,
    ratio: Fraction | None,
    is_known: bool,
) -> None:
    """No option is passed over. Of a limit that `is_known` to a ledger, the files need hold only a part."""
    flag, column = option
    if ratio is None:
        lacks_vms = lacks_hosts = not is_known and ours is None and theirs is None
    else:
        lacks_vms = ours is None and not is_known and files.options.placement is not None
        lacks_hosts = theirs is None and (ratio != 1 or not is_known)
    if lacks_hosts and files.hosts is None:
        message = f"{flag} {column} needs --hosts, with a column {quoted(column)} for what each host has"
        raise InputError(message, code="no-column", column=column, option=flag)
    if lacks_vms or lacks_hosts:
        table = (files.hosts if files.hosts and not lacks_vms else files.placement).sheet.table
        cause = f"no sizes in a column {quoted(column)} ({flag}), which both the placement and the hosts need"
        raise Flaw(
            f"{table.name}: {cause}", listing=table.listing, code="no-column", column=column, option=flag
        )


def _amounts(rows: Rows | None, index: int | None, is_needed: bool) -> Amounts | None:
    """A column that limits nothing is no ground to refuse a file."""
    try:
        return read_amounts(rows, index) if rows and index is not None else None
    except InputError:
        if is_needed:
            raise
        return None
