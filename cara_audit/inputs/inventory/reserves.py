"""The share of each host's memory or cores that the host needs for itself."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction

from cara_audit.errors import InputError
from cara_audit.inputs.headers import words
from cara_audit.inputs.inventory.amounts import BYTES, as_sold, read_amounts, read_column
from cara_audit.inputs.inventory.columns import is_cpu_reserve, is_reserve
from cara_audit.inputs.inventory.files import Files
from cara_audit.inputs.inventory.sheets import Rows
from cara_audit.inventory import Amounts
from cara_audit.units import find_unit, ratio
from cara_audit.words import plain, quoted, some

_SHARES = {"%": 100, "percent": 100, "pct": 100, "ratio": 1, "fraction": 1, "share": 1}
_NEXT_UNIT = 1024
_GIB = 2**30


def less_stated(files: Files, whole: Amounts, reserves: Callable[[str], bool] = is_reserve) -> Amounts:
    """The hosts' sizes, less what their columns reserve. What is allocatable is that already."""
    if files.hosts is None:
        return whole
    left = dict(whole.of)
    for index, header in enumerate(files.hosts.sheet.table.headers):
        # Beside a VM, a reservation is the VM's unless it says otherwise.
        if reserves(header) and (files.lists_hosts or header.casefold().startswith(("host", "node"))):
            files.hosts.sheet.used.add(index)
            if "allocatable" not in whole.header.casefold():
                files.notes.say(f"The hosts' column {quoted(header)} is taken off {quoted(whole.header)}.")
                for host, size in _reserved(files.hosts.only(left), index, whole):
                    left[host] = max(left[host] - size, Fraction(0))
    return replace(whole, of=left)


def _reserved(hosts: Rows, index: int, whole: Amounts) -> Iterator[tuple[str, Fraction]]:
    """In the unit of the whole."""
    key = "reserve" if is_cpu_reserve(hosts.sheet.table.headers[index]) else "memory"
    sheet = replace(hosts.sheet, rekeyed=(key,) * len(hosts.sheet.keys))
    found = read_amounts(replace(hosts, sheet=sheet), index)
    parts = words(found.header)
    share = next((_SHARES[word] for word in map(str.casefold, parts) if word in _SHARES), None)
    units = [unit for unit in map(find_unit, parts) if unit and unit.dimension in ("bytes", "frequency")]
    unit = found.unit or as_sold(next(iter(units), None), key)
    factor = ratio(unit, whole.unit) if unit and whole.unit else Fraction(1)
    is_certain = share or (unit and whole.unit)
    for host, written in found.of.items():
        has = whole.of[host]
        size = written * (has / share if share else factor or 0)
        if written and (not (share or factor) or size > has or (not is_certain and size < has / _NEXT_UNIT)):
            cause = f"{quoted(host)} reserves {plain(float(written))} of its {plain(float(has))}"
            remedy = f"give {quoted(found.header)} and {quoted(whole.header)} in one unit, and state it"
            raise InputError(f"{found.source}: {cause}; {remedy}", code="units", column=found.header)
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
    found = read_column(rows, [key])
    return dict(found.converted(BYTES).of) if found else {}
