"""Wide tables: a column for each VM, or a column for each time."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from cara_audit.errors import InputError
from cara_audit.inputs.column_names import ROLES, SUMMARIES
from cara_audit.inputs.flaws import Flaw, hint
from cara_audit.inputs.headers import key_of
from cara_audit.inputs.names import Where, clean_name, natural, ranks, read_names
from cara_audit.inputs.series.columns import read_tags
from cara_audit.inputs.series.reader import Reader, by_row
from cara_audit.inputs.series.samples import Samples, constant
from cara_audit.inputs.series.times import Times, read_times
from cara_audit.inputs.tables.cells import joined, release_memory
from cara_audit.inputs.tables.numeric import Amounts, is_text, matches, rescaled, without_missing
from cara_audit.inputs.tables.units import header_unit
from cara_audit.protocol.limits import MAX_VMS, check_size
from cara_audit.words import quoted, some

_WIDE = hint("use {} wide", "--layout")


def column_a_vm(reader: Reader, rest: list[int]) -> Samples:
    table = reader.table
    options = reader.options
    if options.layout == "auto" and not table.has_header:
        positions = hint("give {}, {} and {} as positions", "--vm-column", "--time-column", "--load-column")
        raise Flaw(
            f"{table.name}: with no header, the columns are unknown", positions, _WIDE, listing=table.listing
        )
    if reader.time is None and not by_row(table, options) and rest and not table.headers[rest[0]]:
        reader.notes.say("The time column is the first, which has no name.")
        return column_a_vm(replace(reader, time=rest[0]), rest[1:])
    check_size(table.name, vms=len(rest) - 1, loads=(len(rest) - 1) * table.rows)
    scenes, scene = reader.scenes()
    times = reader.times(scene)
    columns, words = _vm_columns(reader, rest)
    vms = natural(columns)
    count = len(columns)
    tags = read_tags(table, words)
    if options.layout == "auto":
        moments = np.unique(np.stack([scene, times.values]), axis=1).shape[1]
        if len(vms) < 2 or (2 * moments <= table.rows and not any(tag.sort == "metric" for tag in tags)):
            raise table.missing("vm", hint("name the load with {}", "--load-column"), _WIDE)
    reader.notes.say("Each column is read as a VM.")
    times = Times(np.tile(times.values, count), times.kind)
    loads, where = _block(reader, list(columns.values()), list(columns), times)
    loads = loads if loads.unit else _in_unit_of_headers(reader, loads, list(columns))
    release_memory(len(loads.values))
    capacity = reader.capacities(loads.unit)
    return Samples(
        table.name,
        vms,
        np.repeat(ranks(list(columns), vms), table.rows),
        scenes,
        _tiled(scene, count),
        times.kind,
        times.values,
        loads.values,
        where,
        None if capacity is None else np.tile(capacity, count),
        loads.unit,
        tags=tuple(replace(tag, codes=_tiled(tag.codes, count)) for tag in tags),
    )


def _tiled(codes: np.ndarray, count: int) -> np.ndarray:
    return np.tile(codes, count) if codes.any() else constant(len(codes) * count)


def _in_unit_of_headers(reader: Reader, loads: Amounts, headers: list[str]) -> Amounts:
    """Headers such as "web-1 (GHz)" matter where their units differ, or mark shares."""
    units = [unit for header in headers if header.endswith((")", "]", "%")) and (unit := header_unit(header))]
    if len(units) < len(headers) or (len(set(units)) == 1 and units[0].dimension != "share"):
        return loads
    names = natural(unit.name for unit in units)
    if len({unit.dimension for unit in units}) > 1:
        raise InputError(f"{reader.table.name}: the columns are in different units ({some(names)}); keep one")
    target = max(units, key=lambda unit: unit.factor)
    if len(names) > 1:
        reader.notes.say(f"Values in {', '.join(names)} are converted to {target.name}.")
    columns = zip(np.split(loads.values, len(units)), units, strict=True)
    return Amounts(
        np.concatenate([rescaled(one, unit.factor / target.factor) for one, unit in columns]), target
    )


def column_a_time(reader: Reader, vm_column: int, rest: list[int]) -> Samples:
    table = reader.table
    count = len(rest)
    check_size(table.name, loads=count * table.rows)
    vms, vm = read_names(table.cells(vm_column), "VM", table.where, MAX_VMS)
    scenes, scene = reader.scenes()
    headers = [table.headers[index] for index in rest]
    reader.notes.say("Each row is read as a VM, and each column as a time.")
    times = read_times(
        pa.array(headers),
        lambda i: f"{table.name}, column {rest[i] + 1}",
        reader.options,
        reader.notes,
    )
    times = Times(np.repeat(times.values, table.rows), times.kind)
    loads, where = _block(reader, [table.column(index) for index in rest], headers, times)
    capacity = reader.capacities(loads.unit)
    return Samples(
        table.name,
        vms,
        np.tile(vm, count),
        scenes,
        _tiled(scene, count),
        times.kind,
        times.values,
        loads.values,
        where,
        None if capacity is None else np.tile(capacity, count),
        loads.unit,
    )


def _vm_columns(reader: Reader, rest: list[int]) -> tuple[dict[str, pa.Array], list[int]]:
    """The columns of loads by their VMs, and the columns of words."""
    table = reader.table
    options = reader.options
    columns = {}
    words = []
    for index in rest:
        header = table.headers[index]
        column = table.column(index)
        place = f"{table.name}, column {index + 1}"
        if not header and _is_filler(column):
            reader.notes.count("Unnamed columns ignored, empty or counting the rows", 1)
            continue
        if _is_words(column, options.missing):
            reader.notes.say(f"The column {quoted(header)} holds words and no number, and is ignored.")
            words.append(index)
            continue
        name = clean_name(header, "VM", place)
        if name in columns:
            raise InputError(f"{place}: a second column for the VM {quoted(name)}")
        if options.layout == "auto" and key_of(name) in (*SUMMARIES, *ROLES["time"]):
            if_one = hint("use {} wide if it is one", "--layout")
            raise Flaw(f"{place}: {quoted(name)} may not be a VM", "remove it", if_one)
        columns[name] = column
    if not columns:
        raise table.missing("load")
    check_size(table.name, vms=len(columns), loads=len(columns) * table.rows)
    return columns, words


def _block(
    reader: Reader, columns: list[pa.Array], headers: list[str], times: Times
) -> tuple[Amounts, Where]:
    """The columns end to end. They are read as one, so that the whole file decides its marks and its unit."""
    rows = reader.table.rows
    line = reader.table.where

    def where(index: int) -> str:
        return f"{line(index % rows)}, column {quoted(headers[index // rows])}"

    return reader.loads(reader.wanted(joined(columns), times), where), where


def _is_filler(column: pa.Array) -> bool:
    cells = [str(cell) for cell in column.to_pylist() if cell not in (None, "")]
    return not cells or any(cells == [str(start + i) for i in range(len(column))] for start in (0, 1))


def _is_words(column: pa.Array, missing: tuple[str, ...]) -> bool:
    """Whether a column is remarks. Loads with a unit, a spreadsheet's errors and infinities are not."""
    if not is_text(column):
        return False
    if any(matches(cells, r"(?i)^\W*([0-9]|inf(inity)?$)|^#").any() for cells in (column[:16], column)):
        return False
    return bool(without_missing(column, missing).null_count < len(column))
