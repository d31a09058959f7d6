"""What a column of either file says of each host: its cluster, its room, its groups."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

from cara_audit.errors import InputError
from cara_audit.inputs import column_names as names
from cara_audit.inputs.flaws import Flaw
from cara_audit.inputs.inventory.hosts import Hosts
from cara_audit.inputs.inventory.placement import Assignment
from cara_audit.inputs.inventory.sheets import Sheet
from cara_audit.inputs.names import clean_name, is_empty
from cara_audit.inputs.tables.conditions import column_of
from cara_audit.words import quoted


@dataclass(frozen=True)
class Trait:
    """A column's header, and each host's value in it. An empty cell gives ""."""

    header: str
    of: Mapping[str, str]


@dataclass(frozen=True)
class _Cell:
    """A host's value in one row. `vm` is the VM of that row, if it has one."""

    host: str
    value: str
    sheet: Sheet
    row: int
    vm: str = ""

    @property
    def company(self) -> str:
        return f" with the VM {quoted(self.vm)}" if self.vm else ""


def clusters_of(placement: Assignment, hosts: Hosts | None, wanted: Collection[str]) -> dict[str, str]:
    """Each host's cluster, from either file. Clusters of two datacenters differ, whatever their names."""
    clusters = _in_either(placement, hosts, names.CLUSTER, wanted)
    centres = _in_either(placement, hosts, names.DATACENTER, wanted)
    if len(set(centres.values()) - {""}) <= 1:
        return clusters
    place = placement.sheet.table.name
    return {host: clean_name(f"{centres[host]}/{clusters[host]}", "cluster", place) for host in wanted}


def find_trait(
    placement: Assignment, hosts: Hosts | None, column: str, wanted: Collection[str]
) -> Trait | None:
    """The column of the hosts that has this name, or else that of the placement."""
    if hosts and (index := column_of(hosts.sheet.table, column)) is not None:
        header = hosts.sheet.table.headers[index]
        cells = _of_hosts(hosts, index)
    elif (index := column_of(placement.sheet.table, column)) is not None:
        header = placement.sheet.table.headers[index]
        cells = _of_placement(placement, index)
    else:
        return None
    return Trait(header, _agreed(list(cells), header, wanted))


def no_such_column(placement: Assignment, hosts: Hosts | None, column: str, flag: str) -> Flaw:
    table = (hosts or placement).sheet.table
    return Flaw(f"{table.name}: no column {quoted(column)} of the hosts ({flag})", listing=table.listing)


def groups_of(hosts: Hosts | None) -> dict[str, set[str]]:
    """The hosts of each value of the column `group`, which is in lower case."""
    found = defaultdict(set)
    if hosts:
        for index in hosts.sheet.use(names.GROUP):
            for host, row in hosts.rows:
                for label in hosts.sheet.labels(index, row):
                    found[label.casefold()].add(host)
    return dict(found)


def _in_either(
    placement: Assignment, hosts: Hosts | None, keys: Sequence[str], wanted: Collection[str]
) -> dict[str, str]:
    cells: list[_Cell] = []
    if hosts and (index := hosts.sheet.find(keys)) is not None:
        cells += _of_hosts(hosts, index)
    if (index := placement.sheet.find(keys)) is not None:
        cells += _of_placement(placement, index)
    return _agreed(cells, keys[0], wanted)


def _of_hosts(hosts: Hosts, index: int) -> Iterator[_Cell]:
    hosts.sheet.used.add(index)
    cells = hosts.sheet.cells(index)
    for host, row in hosts.rows:
        yield _Cell(host, cells[row], hosts.sheet, row)


def _of_placement(placement: Assignment, index: int) -> Iterator[_Cell]:
    sheet = placement.sheet
    sheet.used.add(index)
    cells = sheet.cells(index)
    for guest in placement.guests:
        yield _Cell(guest.host, cells[guest.row], sheet, guest.row, guest.name)
    for host, row in placement.spare:
        yield _Cell(host, cells[row], sheet, row)


def _agreed(cells: Sequence[_Cell], what: str, wanted: Collection[str]) -> dict[str, str]:
    """The one value that each host's rows give it. Values that differ only in case are one."""
    found = dict.fromkeys(wanted, "")
    first: dict[str, _Cell] = {}
    spelling: dict[str, str] = {}
    for cell in cells:
        if cell.host not in found or is_empty(cell.value):
            continue
        value = clean_name(cell.value, what, cell.sheet.table.where(cell.row))
        key = value.casefold()
        earlier = first.setdefault(cell.host, cell)
        if found[cell.host] not in ("", key):
            raise InputError(
                f"{cell.sheet.table.where(cell.row)}: the host {quoted(cell.host)} is in the {what} "
                f"{quoted(value)}{cell.company}, and in {quoted(earlier.value)}{earlier.company} "
                f"({earlier.sheet.table.where(earlier.row)}); a host has one {what}"
            )
        found[cell.host] = key
        spelling[key] = min(value, spelling.get(key, value))
    return {host: spelling.get(key, "") for host, key in found.items()}
