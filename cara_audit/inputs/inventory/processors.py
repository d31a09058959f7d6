"""A host's cores and its threads, and the VMs that are too wide for some hosts."""

from collections.abc import Container, Sequence
from dataclasses import replace
from fractions import Fraction

from cara_audit.inputs import column_names as names
from cara_audit.inputs.inventory.amounts import read_amounts
from cara_audit.inputs.inventory.files import Files
from cara_audit.inputs.inventory.sheets import YES, Rows, Sheet
from cara_audit.inventory import Amounts, Kind, Rule, Sizes, grouped
from cara_audit.units import CORES
from cara_audit.words import plain

_MOST_PER_CORE = 8
_WIDEST = 2**30


def read_cores(hosts: Rows) -> Amounts | None:
    """A count of CPUs is one of threads, where a column says that a core has several."""
    index = _cores_column(hosts.sheet)
    if index is None:
        return by_sockets(hosts)
    if not (found := read_amounts(hosts, index)).of:
        return None
    per_core = _threads_per_core(hosts)
    if _counts_cores(hosts.sheet, index):
        return found
    return replace(found, of={host: size / per_core.get(host, 1) for host, size in found.of.items()})


def by_sockets(hosts: Rows) -> Amounts | None:
    """Sockets times the cores of each. To libvirt and oVirt `cores` are those, as a count of CPUs shows."""
    sheet = hosts.sheet
    cores = _cores_column(sheet)
    has_cores = cores is not None and _counts_cores(sheet, cores)
    each = _first(sheet, names.CORES_PER_SOCKET)
    if has_cores and each is not None:
        return None
    columns = _first(sheet, names.SOCKETS), cores if has_cores else each
    if columns[0] is None or columns[1] is None:
        return None
    sockets, per_socket = (_counts(hosts, index) for index in columns)
    of = {host: count * per_socket[host] for host, count in sockets.items() if host in per_socket}
    if has_cores:
        per_core = _counts(hosts, _first(sheet, ["threads", *names.THREADS_PER_CORE]))
        cpus = _counts(hosts, _first(sheet, ["cpus", "logicalcpus"]))
        if not all(cpus.get(host) == count * per_core.get(host, 0) for host, count in of.items()):
            return None
    header = " times ".join(sheet.table.headers[index] for index in columns if index is not None)
    return Amounts(sheet.table.name, header, CORES, of) if of else None


def _cores_column(sheet: Sheet) -> int | None:
    if (found := sheet.find(names.CORES)) is not None:
        return found
    # Beside other CPU columns, or as "# CPU", a column `cpu` is the use or the sockets.
    headers = [header for header in sheet.table.headers if "cpu" in header.casefold()]
    if len(headers) == 1 and "#" not in headers[0] and not sheet.kinds:
        return sheet.find(("cpu",))
    return None


def _counts_cores(sheet: Sheet, index: int) -> bool:
    key = sheet.keys[index]
    return "physical" in key or ("core" in key and "vcore" not in key)


def _threads_per_core(hosts: Rows) -> Sizes:
    sheet = hosts.sheet
    for index in sheet.use(names.THREADS_PER_CORE):
        return {host: count for host, count in read_amounts(hosts, index).of.items() if count}
    for index in sheet.use(names.HYPERTHREADING)[:1]:
        cells = sheet.cells(index)
        counts = dict.fromkeys((*YES, "enabled", "active", "2"), 2) | {"4": 4, "8": 8}
        return {host: Fraction(counts.get(cells[row].casefold(), 1)) for host, row in hosts.named}
    # To libvirt and oVirt, `threads` beside a larger count of CPUs are those of one core.
    threads, cpus = (_counts(hosts, _first(sheet, keys)) for keys in (["threads"], names.CORES))
    is_per_core = all(one <= _MOST_PER_CORE and one < cpus.get(host, 0) for host, one in threads.items())
    return threads if is_per_core else {}


def _threads(hosts: Rows) -> Sizes:
    sheet = hosts.sheet
    index = _first(sheet, names.CORES)
    if index is None and not sheet.every(names.CAPACITY):
        index = _cores_column(sheet)
    cores = by_sockets(hosts) if index is None else None
    counts = cores.of if cores else _counts(hosts, index)
    per_core = _threads_per_core(hosts)
    if cores or (index is not None and _counts_cores(sheet, index)):
        counts = {host: count * per_core.get(host, 1) for host, count in counts.items()}
    stated = _counts(hosts, _first(sheet, names.THREADS))
    return counts if stated == per_core else {**counts, **stated}


def read_widths(files: Files, usable: Container[str]) -> dict[Kind, tuple[Rule, ...]]:
    """No VM goes to a host with fewer logical CPUs than it has vCPUs. Alone, either column binds nothing."""
    vms = files.placement.vms
    ours = _first(vms.sheet, names.VM_SIZE)
    threads = _threads(files.hosts.only(usable)) if files.hosts and ours is not None else {}
    if not (threads and (widths := _counts(vms, ours))):
        return {}
    narrowest = min(threads.values())
    rules = []
    for width, members in grouped(one for one in widths.items() if one[1] > narrowest).items():
        enough = frozenset(host for host in files.known if threads.get(host, width) >= width)
        rules.append(Rule(f"{plain(float(width))} vCPUs", members, enough))
    return {"width": tuple(rules)}


def _first(sheet: Sheet, keys: Sequence[str]) -> int | None:
    return next((index for index in sheet.every(keys) if "%" not in sheet.table.headers[index]), None)


def _counts(rows: Rows, index: int | None) -> Sizes:
    found = None if index is None else read_amounts(rows, index)
    if found is None or (found.unit and found.unit.dimension != "cores"):
        return {}
    return {name: min(size, Fraction(_WIDEST)) for name, size in found.converted(CORES).of.items() if size}
