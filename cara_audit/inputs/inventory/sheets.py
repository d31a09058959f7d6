"""The tables of a placement or a hosts file, or of a mapping that stands for one, with cells as text."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa

from cara_audit.errors import InputError
from cara_audit.inputs.inventory import columns
from cara_audit.inputs.names import clean_name
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.tables.delimited import NoHeaderError
from cara_audit.inputs.tables.formats import open_table, open_tables, side_options
from cara_audit.inputs.tables.table import Table
from cara_audit.words import quoted

Source = str | os.PathLike[str] | Mapping[str, Any]
MAX_ROWS = 2**16
_MAX_KEYS = 256

BLANK = frozenset(("", "-", "n/a", "#n/a", "null", "none", "<none>", "nan", "\\n"))
NO = BLANK | {"no", "n", "false", "f", "0", "off", "na", "nein", "non", "falsch", "faux"}
YES = frozenset(("yes", "y", "true", "t", "1", "on", "x", "ja", "oui", "wahr", "vrai", "✓", "✔"))

_VM_KINDS = frozenset(("qemu", "lxc", "openvz", "vm", "virtualmachine", "guest", "pod"))
_HOST_KINDS = frozenset(("node", "host", "hypervisor", "hostsystem"))


@dataclass(frozen=True)
class Site:
    """Where a row says that its host is; "" where it does not say."""

    cluster: str
    datacenter: str
    place: str


@dataclass(frozen=True)
class Sheet:
    table: Table
    options: ReadOptions
    notes: Notes
    rekeyed: tuple[str, ...] = ()  # Keys in place of those that the headers give.
    _cells: dict[int, list[str]] = field(default_factory=dict)

    @cached_property
    def keys(self) -> list[str]:
        if self.rekeyed:
            return list(self.rekeyed)
        if self.table.kind != "json":
            return [columns.split_header(header)[0] for header in self.table.headers]
        paths = [header.split(".") for header in self.table.headers]
        keys = [columns.split_header(".".join(path[-2:]))[0] for path in paths]
        # Where each host holds a list of its VMs, the sizes beside that list are the host's.
        names = [columns.split_header(path[-1])[0] for path in paths]
        vms = [
            i
            for i, name in enumerate(names)
            if name in (*columns.VM, "vms") and keys[i] not in (*columns.HOST, *columns.CLUSTER)
        ]
        if vms and self.table.labels.isdisjoint(vms):
            for index in self.table.labels:
                if columns.hosts_own(f"host{names[index]}"):
                    keys[index] = f"host{names[index]}"
        return keys

    def every(self, keys: Iterable[str]) -> list[int]:
        """The columns that have one of these keys, in the order of the keys."""
        held = set(self.keys)
        return [index for key in keys if key in held for index, found in enumerate(self.keys) if found == key]

    def find(self, keys: Iterable[str]) -> int | None:
        """The column with the first of these keys that the table has. A percentage is never a size."""
        found = [index for index in self.every(keys) if "%" not in self.table.headers[index]]
        if len(found) > 1 and self.keys[found[0]] == self.keys[found[1]]:
            one, other = (quoted(self.table.headers[index]) for index in found[:2])
            if self.table.headers[found[0]] == self.table.headers[found[1]] or not all(
                columns.split_header(self.table.headers[index])[1] for index in found[:2]
            ):
                raise InputError(f"{self.table.name}: the columns {one} and {other} mean the same; keep one")
        return found[0] if found else None

    def cells(self, index: int | None) -> list[str]:
        if index is None:
            return [""] * self.table.rows
        if index not in self._cells:
            self._cells[index] = [_text(value) for value in self.table.column(index).to_pylist()]
        return self._cells[index]

    def name(self, index: int, row: int, what: str) -> str:
        """The name in a cell, or "" if there is none."""
        cell = self.cells(index)[row]
        return "" if cell in ("", "<none>") else clean_name(cell, what, self.table.where(row))

    def flag(self, index: int, row: int) -> bool:
        cell = self.cells(index)[row]
        if cell.casefold() not in NO and cell.casefold() not in YES and squeezed(cell) != self.keys[index]:
            raise InputError(f"{self.cell_at(index, row)}; write yes or no, or leave it empty")
        return cell.casefold() not in NO

    def cell_at(self, index: int, row: int) -> str:
        header, cell = self.table.headers[index], self.cells(index)[row]
        return f"{self.table.where(row)}: the column {quoted(header)} has {quoted(cell)}"

    def site(self, row: int) -> Site:
        cluster, datacenter = (
            "" if index is None or self.cells(index)[row].casefold() in BLANK else self.name(index, row, what)
            for index, what in zip(self._site_columns, ("cluster", "datacenter"), strict=True)
        )
        return Site(cluster, datacenter, self.table.where(row))

    @cached_property
    def _site_columns(self) -> tuple[int | None, int | None]:
        return self.find(columns.CLUSTER), self.find(columns.DATACENTER)

    @cached_property
    def kinds(self) -> tuple[list[int], list[int]] | None:
        """The rows of VMs and those of hosts, if a column says that the table lists both."""
        for index in self.every(columns.KIND):
            kinds = [cell.casefold() for cell in self.cells(index)]
            vms = [row for row, kind in enumerate(kinds) if kind in _VM_KINDS]
            hosts = [row for row, kind in enumerate(kinds) if kind in _HOST_KINDS]
            if vms and hosts:
                return vms, hosts
        return None

    def host_column(self, wanted: str | None) -> int | None:
        found = self.table.find("host", wanted)
        return self.find(columns.HOST) if found is None else found

    def refuse_unread_rules(self, rows: Sequence[int], read: Iterable[str], remedy: str) -> None:
        """No column that looks like a rule, and says anything, is passed over in silence."""
        known = set(read)
        self._refuse_nested_rules(remedy)
        for index, header in enumerate(self.table.headers):
            sure = columns.is_rule(header)
            if self.keys[index] in known or not (sure or columns.may_be_rule(header)):
                continue
            said = {self.cells(index)[row].casefold() for row in rows}
            # "No" is the very thing that a column such as `movable` forbids with.
            permits = re.fullmatch("(is|can)?(live)?(mov|migrat|evict|allowed$).*", self.keys[index])
            quiet = BLANK | YES if permits else NO
            if said <= quiet or (not sure and len(said) == 1 and columns.is_boundary(header)):
                continue
            if not sure:
                self.notes.warn(
                    f"The column {quoted(header)} of {Path(self.table.name).name} is not enforced. "
                    f"If it is a rule, {remedy}."
                )
                continue
            row = next(row for row in rows if self.cells(index)[row].casefold() not in quiet)
            meant = columns.misspelt(header)
            fix = f"if it means {meant}, call it so" if meant else remedy
            raise InputError(
                f"{self.cell_at(index, row)}, which looks like a rule that would not be kept; {fix}; "
                "if it is no rule, remove or rename the column"
            )

    def _refuse_nested_rules(self, remedy: str) -> None:
        """Not every branch of a JSON document becomes a column."""
        names = {
            part for index in self.every(["key"]) for cell in self.cells(index) for part in cell.split(".")
        }
        for path in self.table.paths:
            *parents, last = path.split(".")
            unseen = parents if last in self.table.headers or path in self.table.headers else [*parents, last]
            harmless = {"tolerations", *["clusters"] * bool(self.every(columns.CLUSTER))}
            if any(part not in names and part not in harmless and columns.is_rule(part) for part in unseen):
                raise InputError(
                    f"{self.table.name}: {quoted(path)} looks like a rule that would not be kept; "
                    f"in a plain table, {remedy}"
                )
            if last in unseen and last not in names and last.casefold() in ("capacity", "memory"):
                self.notes.warn(
                    f"{quoted(path)} in {Path(self.table.name).name} is not read: it is in no row."
                )


def squeezed(cell: str) -> str:
    """Its letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", cell.casefold())


def _text(value: object) -> str:
    if isinstance(value, list | tuple | set | frozenset):
        return ";".join(map(_text, value))
    if isinstance(value, bytes):
        return value.decode(errors="surrogateescape")
    if isinstance(value, float) and (value != value or (value.is_integer() and abs(value) < 2**53)):
        return "" if value != value else str(int(value))
    return "" if value is None else str(value).strip()


def open_sheets(
    source: Source, what: str, headers: tuple[str, str], options: ReadOptions, notes: Notes
) -> Iterator[Sheet]:
    """`headers` are the meaning of a mapping's keys, and of its values where they are not mappings too."""
    if isinstance(source, Mapping):
        yield Sheet(_from_mapping(source, f"the {what}", headers), options, notes)
        return
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"the {what} must be a path, or a mapping from {_noun(headers[0])} to {headers[1]}")
    path = Path(source)
    options = side_options(path, options)
    try:
        tables = open_tables(path, options, notes)
    except NoHeaderError:
        tables = open_tables(path, replace(options, header=False), notes)
    for table in tables:
        if re.search("rule|affinit|constraint|pinned", table.sheet, re.IGNORECASE) and len(tables) > 1:
            notes.warn(
                f"Rules on the sheet {quoted(table.sheet)} of {path.name} are not enforced, unless it is the "
                "placement. They go in its columns pinned, apart and together."
            )
        if table.rows > MAX_ROWS:
            raise InputError(f"{path}: {table.rows:,} rows, and the limit for a {what} is {MAX_ROWS:,}")
        yield Sheet(replace(table, headers=headers) if table.kind == "mapping" else table, options, notes)


def without_header(sheet: Sheet) -> Sheet:
    """The same text file, with its first line read as a row."""
    options = replace(sheet.options, header=False)
    return Sheet(open_table(Path(sheet.table.name), options, sheet.notes), sheet.options, sheet.notes)


def _noun(header: str) -> str:
    return "VM" if header == "vm" else header


def _from_mapping(source: Mapping[Any, Any], name: str, headers: tuple[str, str]) -> Table:
    if not 0 < len(source) <= MAX_ROWS:
        raise InputError(f"{name}: {len(source):,} entries; there must be from 1 to {MAX_ROWS:,}")
    records = []
    for key, value in source.items():
        place = f"{name}, key {quoted(key)}"
        record = dict(value) if isinstance(value, Mapping) else {headers[1]: value}
        if "host" in record:
            record["host"] = clean_name(record["host"], "host", place)
        record[headers[0]] = clean_name(key, _noun(headers[0]), place)
        records.append({str(column): _text(cell) for column, cell in record.items()})
    found = sorted({column for record in records for column in record})
    if len(found) > _MAX_KEYS:
        raise InputError(f"{name}: {len(found):,} different keys, and the limit is {_MAX_KEYS}")
    try:
        cells = [pa.array([record.get(column, "") for record in records], pa.string()) for column in found]
    except UnicodeError:
        raise InputError(f"{name}: a value is not valid text") from None
    return Table(
        name,
        tuple(found),
        len(records),
        cells.__getitem__,
        lambda row: f"{name}, key {quoted(records[row][headers[0]])}",
    )
