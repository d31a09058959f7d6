"""The share of each host's memory that the host needs for itself."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from cara_audit.errors import InputError
from cara_audit.inputs.headers import words
from cara_audit.inputs.inventory.amounts import BYTES, as_sold, read_amounts
from cara_audit.inputs.inventory.columns import is_reserve
from cara_audit.inputs.inventory.files import Files
from cara_audit.inputs.inventory.sheets import Rows
from cara_audit.inventory import Amounts
from cara_audit.units import find_unit
from cara_audit.words import plain, quoted, some

_SHARES = {"%": 100, "percent": 100, "pct": 100, "ratio": 1, "fraction": 1, "share": 1}
_NEXT_UNIT = 1024
_GIB = 2**30


def less_stated(files: Files, memory: Amounts) -> Amounts:
    """The hosts' memory, less what their columns reserve. What is allocatable is that already."""
    if files.hosts is None:
        return memory
    left = dict(memory.of)
    for index, header in enumerate(files.hosts.sheet.table.headers):
        # Beside a VM, a reservation is the VM's unless it says otherwise.
        if is_reserve(header) and (files.lists_hosts or header.casefold().startswith(("host", "node"))):
            files.hosts.sheet.used.add(index)
            if "allocatable" not in memory.header.casefold():
                files.notes.say(f"The hosts' column {quoted(header)} is taken off their memory.")
                for host, size in _reserved(files.hosts.only(left), index, memory):
                    left[host] = max(left[host] - size, Fraction(0))
    return replace(memory, of=left)


def _reserved(hosts: Rows, index: int, memory: Amounts) -> Iterator[tuple[str, Fraction]]:
    """In the unit of the memory."""
    sheet = replace(hosts.sheet, rekeyed=("memory",) * len(hosts.sheet.keys))
    found = read_amounts(replace(hosts, sheet=sheet), index)
    parts = words(found.header)
    whole = next((_SHARES[word] for word in map(str.casefold, parts) if word in _SHARES), None)
    units = [unit for unit in map(find_unit, parts) if unit and unit.dimension == "bytes"]
    unit = found.unit or as_sold(next(iter(units), None), "memory")
    is_certain = whole or (unit and memory.unit)
    for host, size in found.of.items():
        has = memory.of[host]
        if whole:
            size *= has / whole
        elif unit and memory.unit:
            size *= unit.factor / memory.unit.factor
        if size > has or (not is_certain and 0 < size < has / _NEXT_UNIT):
            raise InputError(
                f"{found.source}: {quoted(host)} reserves {plain(float(found.of[host]))} of a memory of "
                f"{plain(float(has))}; state the units of {quoted(found.header)} and {quoted(memory.header)}",
                code="units",
                column=found.header,
            )
        yield host, size


def less_measured(files: Files, memory: Amounts) -> Amounts:
    """Less what a Proxmox node uses beyond its guests, as for ZFS or Ceph, unless a column says how much."""
    hosts = files.hosts
    if not (hosts and hosts.sheet.is_proxmox and memory.unit and hosts.sheet.every(["maxmem"])):
        return memory
    sheet = hosts.sheet if hosts.sheet.kinds else files.placement.sheet
    if not sheet.is_proxmox or any(map(is_reserve, hosts.sheet.table.headers)):
        return memory
    rows = sheet.kinds[0] if sheet.kinds else range(sheet.table.rows)
    guests = Rows(sheet.unheeded(), tuple((str(row), row) for row in rows))
    # `memhost` is what a guest takes as its node sees it, and `mem` as the guest does.
    uses = _bytes(guests, "mem") | {row: size for row, size in _bytes(guests, "memhost").items() if size}
    if not uses:
        uses = _bytes(guests.only(guests.matching(["status"], "running")), "maxmem")
    taken: dict[str, Fraction] = defaultdict(Fraction)
    for row, size in uses.items():
        taken[sheet.cells(sheet.keys.index("node"))[int(row)]] += size
    nodes = hosts.sheet.cells(hosts.sheet.keys.index("node"))
    row_of = dict(hosts.named)
    left = dict(memory.of)
    for host, size in _bytes(hosts.only(left), "mem").items():
        own = max(math.ceil((size - taken[nodes[row_of[host]]]) / _GIB), 0) * _GIB
        left[host] = max(left[host] - own / memory.unit.factor, Fraction(0))
    if using := [host for host in left if left[host] != memory.of[host]]:
        files.notes.say(f"What nodes use beyond their guests is taken off their memory ({some(using)}).")
    return replace(memory, of=left)


def _bytes(rows: Rows, key: str) -> dict[str, Fraction]:
    index = rows.sheet.find([key])
    return {} if index is None else dict(read_amounts(rows, index).converted(BYTES).of)
