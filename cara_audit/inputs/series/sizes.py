"""The VMs' sizes, for loads that are shares of them: in the table of loads, or in a table of their own."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.column_names import VM_SIZE
from cara_audit.inputs.flaws import Flaw
from cara_audit.inputs.headers import header_unit, key_of
from cara_audit.inputs.names import clean_name
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series.columns import as_text, sort_of
from cara_audit.inputs.tables.delimited import NoHeaderError
from cara_audit.inputs.tables.formats import open_table, side_options
from cara_audit.inputs.tables.numeric import Amounts, NumberReader
from cara_audit.inputs.tables.table import Table
from cara_audit.units import CORES, Unit
from cara_audit.words import plain, quoted

_SIZE = re.compile(r"(vm)?size|.*cpu.*(limit|provisioned|alloc(ated)?|maximum|cores)|.*(virtualcpus|vcpus)")
_MAX_ROWS = 2**20


@dataclass(frozen=True)
class Sizes:
    """`name` is what --share-of calls them."""

    name: str
    of: Mapping[str, float]
    unit: Unit | None = None


def is_size(header: str) -> bool:
    return key_of(header) in VM_SIZE or bool(_SIZE.fullmatch(key_of(header)))


def size_unit(header: str) -> Unit | None:
    counts_cpus = key_of(header) in VM_SIZE or header == "pve_cpu_usage_limit"
    return header_unit(header) or (CORES if counts_cpus else None)


def read_sizes(table: Table, index: int, options: ReadOptions, notes: Notes) -> Amounts:
    found = NumberReader("size", table.where, options, notes, table.separator).read(table.cells(index))
    if (found.values < 0).any():
        row = int((found.values < 0).argmax())
        cause = f"{table.where(row)}: the size {plain(found.values[row])} is negative"
        raise InputError(cause, code="bad-size")
    return Amounts(found.values, found.unit or size_unit(table.headers[index]))


def sizes_in_file(path: Path, vms: tuple[str, ...], options: ReadOptions, notes: Notes) -> Sizes:
    """The column that names the most VMs gives the names."""
    options = side_options(path, options)
    try:
        table = open_table(path, options, notes, lambda sheet: any(map(is_size, sheet.headers)))
        if len(table.headers) == 2 and table.separator and table.headers[0] in vms:
            table = open_table(path, replace(options, header=False), notes)
    except NoHeaderError:
        table = open_table(path, replace(options, header=False), notes)
    if table.rows > _MAX_ROWS:
        raise InputError(f"{path}: {table.rows:,} rows, and the limit is {_MAX_ROWS:,}", code="too-large")
    names = [_names(table, index, vms) for index in range(min(len(table.headers), 256))]
    merits = [(len(set(found) - {""}), sort_of(table.headers[i]) == "vm") for i, found in enumerate(names)]
    vm = merits.index(max(merits))
    rows = np.flatnonzero(list(map(bool, names[vm])))
    if not len(rows):
        cause = f"{path}: no column holds the VMs' names, such as {quoted(vms[0])}; {table.listing}"
        raise InputError(cause, code="no-size", vms=vms)
    column = _size_column(table, vm)
    table = table.take(rows)
    found = read_sizes(table, column, options, notes)
    of: dict[str, float] = {}
    for row, (name, size) in enumerate(zip(filter(None, names[vm]), found.values.tolist(), strict=True)):
        if not np.isnan(size) and of.setdefault(name, size) != size:
            cause = f"the VM {quoted(name)} has the sizes {plain(of[name])} and {plain(size)}"
            remedies = "keep one", "give the size as a column of the loads"
            raise Flaw(f"{table.where(row)}: {cause}", *remedies, code="two-sizes", vm=name)
    return Sizes(table.headers[column] if table.has_header else "size", of, found.unit)


def _names(table: Table, index: int, vms: tuple[str, ...]) -> list[str]:
    """The VM that each cell names, if any: exactly, or but for its case if that leaves no doubt."""
    cells = [as_text(cell) for cell in table.column(index).to_pylist()]
    cleaned = dict.fromkeys(cells, "")
    for cell in cleaned:
        with suppress(InputError):
            cleaned[cell] = clean_name(cell, "VM", "")
    known = set(vms)
    twins: dict[str, str] = {}
    for vm in known - set(cleaned.values()):
        twins[vm.casefold()] = "" if vm.casefold() in twins else vm
    return [
        name if name in known else twins.get(name.casefold(), "") for name in map(cleaned.__getitem__, cells)
    ]


def _size_column(table: Table, vm: int) -> int:
    others = [index for index in range(len(table.headers)) if index != vm]
    if table.kind in ("prometheus", "snapshot"):
        return table.named("value")[-1]
    for found in (
        [index for index in others if key_of(table.headers[index]) in VM_SIZE],
        [index for index in others if is_size(table.headers[index])],
        others,
        [index for index in others if index in table.numeric],
    ):
        if len(found) == 1:
            return found[0]
    cause = f"{table.name}: cannot tell which column is the size; keep one, and call it size; {table.listing}"
    raise InputError(cause, code="size-column")
