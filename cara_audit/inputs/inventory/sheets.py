"""The tables of a placement or a hosts file, or of a mapping that stands for one, with cells as text."""

import os
import re
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa

from cara_audit.errors import InputError
from cara_audit.inputs import column_names as names
from cara_audit.inputs.headers import split_header, squeezed
from cara_audit.inputs.inventory.columns import hosts_own
from cara_audit.inputs.inventory.matching import unescaped
from cara_audit.inputs.names import clean_name, is_empty
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import Listing, ReadOptions
from cara_audit.inputs.tables.delimited import NoHeaderError
from cara_audit.inputs.tables.formats import open_table, open_tables, side_options
from cara_audit.inputs.tables.table import Table
from cara_audit.words import quoted

MAX_ROWS = 2**16
_MAX_KEYS = 256

NO = frozenset(("no", "n", "false", "f", "0", "off", "nein", "non", "falsch", "faux"))
YES = frozenset(("yes", "y", "true", "t", "1", "on", "x", "ja", "oui", "wahr", "vrai", "✓", "✔"))

VM_HEADERS = names.VM[:3]  # Unlike `name` and `id`, these can name nothing else.
CONTAINERS = ("lxc", "lxd", "openvz", "ct", "container", "jail")
_VM_KINDS = frozenset(("qemu", "kvm", "vm", "virtualmachine", "guest", "pod", *CONTAINERS))
_HOST_KINDS = frozenset(("node", "host", "hypervisor", "hostsystem"))


def at_most(limit: int, count: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{what}: {count:,}, and the limit is {limit:,}", code="too-many", limit=limit)


def says_no(cell: str) -> bool:
    """An empty cell does too."""
    return is_empty(cell) or cell.casefold() in NO


@dataclass(frozen=True)
class Sheet:
    """`used` collects the columns that were given a meaning, so that the others can be named."""

    table: Table
    options: ReadOptions
    notes: Notes
    rekeyed: tuple[str, ...] = ()  # Keys in place of those that the headers give.
    used: set[int] = field(default_factory=set)
    _cells: dict[int, list[str]] = field(default_factory=dict)

    @cached_property
    def keys(self) -> list[str]:
        if self.rekeyed:
            return list(self.rekeyed)
        if self.table.kind == "json":
            return _json_keys(self.table)
        return [split_header(header)[0] for header in self.table.headers]

    def unheeded(self) -> "Sheet":
        """For a look at a column that gives it no meaning, and is not worth a note."""
        return replace(self, used=set(), notes=Notes())

    @property
    def file(self) -> str:
        return Path(self.table.name).name

    def every(self, keys: Iterable[str]) -> list[int]:
        """The columns that have one of these keys, in the order of the keys."""
        held = set(self.keys)
        return [index for key in keys if key in held for index, found in enumerate(self.keys) if found == key]

    def use(self, keys: Iterable[str]) -> list[int]:
        """As `every`, for columns that the caller will heed."""
        found = self.every(keys)
        self.used.update(found)
        return found

    def find(self, keys: Iterable[str]) -> int | None:
        """The column with the first of these keys that the table has. A percentage is never a size."""
        found = [index for index in self.every(keys) if "%" not in self.table.headers[index]]
        if len(found) > 1 and self.keys[found[0]] == self.keys[found[1]]:
            one, other = (self.table.headers[index] for index in found[:2])
            has_units = split_header(one)[1] and split_header(other)[1]
            if one == other or not has_units:
                both = f"the columns {quoted(one)} and {quoted(other)} mean the same"
                raise InputError(f"{self.table.name}: {both}; keep one", code="two-columns", column=one)
        return found[0] if found else None

    def cells(self, index: int) -> list[str]:
        if index not in self._cells:
            self._cells[index] = [unescaped(_text(value)) for value in self.table.column(index).to_pylist()]
        return self._cells[index]

    def values(self, index: int, rows: Iterable[int]) -> list[str]:
        """These rows' cells, with "" for every way to write an empty one."""
        cells = self.cells(index)
        return ["" if is_empty(cells[row]) else cells[row] for row in rows]

    def name(self, index: int, row: int, what: str) -> str:
        """The name in a cell, or "" if there is none."""
        cell = self.cells(index)[row]
        return "" if cell in ("", "<none>") else clean_name(cell, what, self.table.where(row))

    def labels(self, index: int, row: int) -> list[str]:
        """The items of a cell that may hold a list."""
        cell = self.cells(index)[row]
        if is_empty(cell):
            return []
        parts = [part.strip(" \t\r'\"[]") for part in re.split(r"[,;|\n]", cell)]
        place = self.table.where(row)
        return [clean_name(part, "label", place) for part in parts if not is_empty(part)]

    def flag(self, index: int, row: int) -> bool:
        cell = self.cells(index)[row]
        if says_no(cell):
            return False
        if cell.casefold() in YES or squeezed(cell) == self.keys[index]:
            return True
        raise self.refusal("bad-switch", index, row, "; write yes or no, or leave it empty")

    def cell_at(self, index: int, row: int) -> str:
        header = self.table.headers[index]
        return f"{self.table.where(row)}: the column {quoted(header)} has {quoted(self.cells(index)[row])}"

    def refusal(self, code: str, index: int, row: int, why: str) -> InputError:
        fields = {"column": self.table.headers[index], "cell": self.cells(index)[row]}
        return InputError(self.cell_at(index, row) + why, code=code, **fields)

    @cached_property
    def kinds(self) -> tuple[list[int], list[int]] | None:
        """The rows of VMs and those of hosts, if a column says that the table lists both."""
        for index in self.every(names.KIND):
            kinds = [cell.casefold() for cell in self.cells(index)]
            vms = [row for row, kind in enumerate(kinds) if kind in _VM_KINDS]
            hosts = [row for row, kind in enumerate(kinds) if kind in _HOST_KINDS]
            if vms and hosts:
                return vms, hosts
        return None

    @property
    def is_proxmox(self) -> bool:
        return "node" in self.keys and bool(self.every(("vmid", "maxmem", "maxcpu")))

    def host_column(self, wanted: str | None) -> int | None:
        found = self.table.find("host", wanted)
        return self.find(names.HOST) if found is None else found


@dataclass(frozen=True)
class Rows:
    """Some rows of a sheet, each after the name of its VM or its host. A name may have several."""

    sheet: Sheet
    named: tuple[tuple[str, int], ...] = ()

    @cached_property
    def numbers(self) -> list[int]:
        return [row for _, row in self.named]

    @cached_property
    def names(self) -> list[str]:
        return [name for name, _ in self.named]

    def cells(self, index: int) -> list[tuple[str, int, str]]:
        """The name, the row and the cell, where that is not empty."""
        cells = self.sheet.cells(index)
        return [(name, row, cells[row]) for name, row in self.named if not is_empty(cells[row])]

    def only(self, names: Container[str]) -> "Rows":
        return Rows(self.sheet, tuple(pair for pair in self.named if pair[0] in names))

    def renamed(self, names: Mapping[str, str]) -> "Rows":
        return Rows(self.sheet, tuple((names.get(name, name), row) for name, row in self.named))

    def matching(self, keys: Iterable[str], pattern: str) -> frozenset[str]:
        """The names whose cell in any of these columns fits the pattern, whatever its case."""
        fits = re.compile(pattern, re.IGNORECASE).fullmatch
        found: set[str] = set()
        for index in self.sheet.every(keys):
            if fitting := {name for name, row in self.named if fits(self.sheet.cells(index)[row])}:
                self.sheet.used.add(index)
                found |= fitting
        return frozenset(found)

    def place(self, name: str) -> str:
        return self.sheet.table.where(self.numbers[self.names.index(name)])


def _json_keys(table: Table) -> list[str]:
    """Where each host holds a list of its VMs, the sizes beside that list are the host's."""
    paths = [header.split(".") for header in table.headers]
    keys = [split_header(".".join(path[-2:]))[0] for path in paths]
    leaves = [split_header(path[-1])[0] for path in paths]
    naming = [
        index
        for index, leaf in enumerate(leaves)
        if leaf in (*names.VM, "vms") and keys[index] not in (*names.HOST, *names.CLUSTER)
    ]
    # Beside the list, a bare `id` or `name` is the host's too.
    beside = [index for index in naming if index in table.labels and leaves[index] not in names.ANY_NAME]
    if not beside and not table.labels.issuperset(naming):
        for index in table.labels:
            if hosts_own(f"host{leaves[index]}"):
                keys[index] = f"host{leaves[index]}"
    return keys


def _text(value: object) -> str:
    if isinstance(value, list | tuple | set | frozenset):
        return ";".join(map(_text, value))
    if isinstance(value, bytes):
        return value.decode(errors="surrogateescape")
    if isinstance(value, bool):
        return str(value).lower()
    if value is None or value != value:
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    return str(value).strip()


def open_sheets(
    source: Listing, what: str, headers: tuple[str, str], options: ReadOptions, notes: Notes
) -> list[Sheet]:
    """`headers` are the meaning of a mapping's keys, and of its values where they are not mappings too."""
    noun = headers[0].replace("vm", "VM")
    if isinstance(source, Mapping):
        return [Sheet(_from_mapping(source, f"the {what}", headers, noun), options, notes)]
    if not isinstance(source, str | os.PathLike):
        message = f"the {what} must be a path, or a mapping from {noun} to {headers[1]}"
        raise InputError(message, code="bad-option", option=f"--{what}")
    path = Path(source)
    options = side_options(path, options)
    try:
        tables = open_tables(path, options, notes)
    except NoHeaderError:
        tables = open_tables(path, replace(options, header=False), notes)
    sheets = []
    for table in tables:
        at_most(MAX_ROWS, table.rows, f"{path}: rows of the {what}")
        named = headers if table.kind == "mapping" else tuple(map(unescaped, table.headers))
        sheets.append(Sheet(replace(table, headers=named), options, notes))
    return sheets


def without_header(sheet: Sheet) -> Sheet:
    """The same text file, with its first line read as a row."""
    options = replace(sheet.options, header=False)
    return Sheet(open_table(Path(sheet.table.name), options, sheet.notes), sheet.options, sheet.notes)


def _from_mapping(source: Mapping[Any, Any], name: str, headers: tuple[str, str], noun: str) -> Table:
    if not source:
        raise InputError(f"{name}: no entries", code="empty")
    at_most(MAX_ROWS, len(source), f"{name}: entries")
    records = []
    for key, value in source.items():
        place = f"{name}, key {quoted(key)}"
        record = dict(value) if isinstance(value, Mapping) else {headers[1]: value}
        has_like = any(split_header(str(one))[0] in names.LIKE and _text(record[one]) for one in record)
        is_to_be_made = has_like and not _text(record.get("host"))
        if "host" in record and not is_to_be_made:
            record["host"] = clean_name(record["host"], "host", place)
        record[headers[0]] = clean_name(key, noun, place)
        records.append({str(column): _text(cell) for column, cell in record.items()})
    found = sorted({column for record in records for column in record})
    at_most(_MAX_KEYS, len(found), f"{name}: different keys")
    try:
        cells = [pa.array([record.get(column, "") for record in records], pa.string()) for column in found]
    except UnicodeError:
        raise InputError(f"{name}: a value is not valid text", code="bad-text") from None
    keys = [record[headers[0]] for record in records]
    return Table(name, tuple(found), len(keys), cells.__getitem__, lambda i: f"{name}, key {quoted(keys[i])}")
