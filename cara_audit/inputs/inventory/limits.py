"""Allocated sizes: memory and the other limits, each in one unit, and the widths in CPUs."""

from collections import defaultdict
from collections.abc import Container, Sequence
from dataclasses import replace
from fractions import Fraction

from cara_audit.errors import InputError
from cara_audit.inputs import column_names as names
from cara_audit.inputs.flaws import Flaw
from cara_audit.inputs.inventory.amounts import read_amounts
from cara_audit.inputs.inventory.asked import asked_limits, ratios
from cara_audit.inputs.inventory.capacities import cores_column
from cara_audit.inputs.inventory.files import Asked, Files
from cara_audit.inputs.inventory.scales import in_one_unit
from cara_audit.inputs.inventory.sheets import Rows, Sheet
from cara_audit.inventory import Amounts, Kind, Limit, Rule
from cara_audit.words import plain, quoted

_PARTS = 1000  # of a CPU, in a width
_WIDEST = 2**40


def read_limits(files: Files, usable: Container[str], asked: Asked) -> dict[str, Limit]:
    """Memory, and those that are asked for. A limit that --overcommit lifts has no figure for any host."""
    wanted = asked_limits(files.options)
    ratio_of = ratios(files.options)
    guests = files.placement.guests
    starting = ("on",) if files.options.ignore_stopped else ("on", "off")
    active = {vm for vm, guest in guests.items() if guest.state in starting}
    limits = {}
    for name in sorted({"memory", *wanted, *asked.limits}):
        # What will not run takes no memory, but it keeps its disks.
        vm_rows = files.placement.vms.only(active if name == "memory" else guests)
        host_rows = files.hosts and files.hosts.only(usable)
        ours, theirs = _columns(name, vm_rows, host_rows)
        ratio = ratio_of.get(name, Fraction(1))
        if name in wanted and (name, ratio) != ("memory", None):
            _check_wanted(files, wanted[name], ours, theirs, ratio, name in asked.limits)
        if ratio is None:
            files.notes.say(f"The limit {name} is lifted (--overcommit).")
            theirs = None
        is_needed = name in asked.limits or None not in (ours, theirs)
        vms = _amounts(vm_rows, ours, is_needed)
        hosts = _amounts(host_rows, theirs, is_needed)
        if vms and hosts:
            host_of = {vm: guests[vm].host for vm in vms.of if vm in active and guests[vm].host in hosts.of}
            vms, hosts = in_one_unit(name, vms, hosts, host_of, files.notes)
            times = "" if ratio == 1 else f" times {plain(float(ratio or 1))} (--overcommit)"
            unit = f", in {vms.unit.name}" if vms.unit else ""
            against = f"{quoted(vms.header)} of the VMs against {quoted(hosts.header)} of the hosts"
            files.notes.say(f"The limit {name} is {against}{times}{unit}.")
        if vms and name == "memory":
            vms = replace(vms, of=dict(vms.of) | dict.fromkeys(guests.keys() - active, Fraction(0)))
        if either := vms or hosts:
            room = {host: size * (ratio or 1) for host, size in hosts.of.items()} if hosts else {}
            limits[name] = Limit(either.unit, vms.of if vms else {}, room)
    return limits


def _columns(name: str, vms: Rows, hosts: Rows | None) -> tuple[int | None, int | None]:
    """The limit's column in the placement and in the hosts, where it holds anything."""
    key = name.replace("_", "")
    ours = theirs = names.MEMORY if name == "memory" else (key,)
    if key in names.VM_SIZE:  # What is vCPUs to a VM is cores to a host.
        ours = (key, *names.VM_SIZE)
        theirs = (key, *names.CORES)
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


def read_widths(files: Files, usable: Container[str], known: Sequence[str]) -> dict[Kind, tuple[Rule, ...]]:
    """No VM goes to a host with fewer logical CPUs than it has vCPUs. Empty unless the files give both."""
    vms = files.placement.vms
    hosts = files.hosts.only(usable) if files.hosts else Rows(vms.sheet)
    ours = _first(vms.sheet, names.VM_SIZE)
    theirs = _first(hosts.sheet, (*names.THREADS, *names.CORES)) if files.hosts else None
    if files.hosts and theirs is None and not hosts.sheet.every(names.CAPACITY):
        theirs = cores_column(hosts.sheet)
    if ours is None or theirs is None:  # Alone, either column binds nothing.
        return {}
    vm_widths, host_widths = _thousandths(vms, ours), _thousandths(hosts, theirs)
    if not (vm_widths and host_widths):
        return {}
    narrowest = min(host_widths.values())
    wide = defaultdict(set)
    for vm, width in vm_widths.items():
        if width > narrowest:
            wide[width].add(vm)
    rules = []
    for width, members in wide.items():
        enough = frozenset(host for host in known if host_widths.get(host, width) >= width)
        rules.append(Rule(f"{plain(width / _PARTS)} vCPUs", frozenset(members), enough))
    return {"width": tuple(rules)}


def _first(sheet: Sheet, keys: Sequence[str]) -> int | None:
    return next((index for index in sheet.every(keys) if "%" not in sheet.table.headers[index]), None)


def _thousandths(rows: Rows, index: int) -> dict[str, int]:
    """The user did not ask for this column, so a flaw in it stops nothing."""
    try:
        found = read_amounts(rows, index)
    except InputError as error:
        rows.sheet.notes.warn(f"A VM may be sent to a host with fewer CPUs than it has, since {error}.")
        return {}
    if found.unit and found.unit.dimension != "cores":
        return {}
    factor = _PARTS * (found.unit.factor if found.unit else 1)
    return {name: min(round(size * factor), _WIDEST) for name, size in found.of.items() if size}
