"""The samples of a long table: a row for each VM and time."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw, use
from cara_audit.inputs.headers import key_of
from cara_audit.inputs.names import Where, clean_name, read_names
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series.columns import read_tag, read_tags
from cara_audit.inputs.series.samples import Samples, Wanted, constant, in_order, refined
from cara_audit.inputs.series.shares import may_be_shares
from cara_audit.inputs.series.sizes import Sizes, is_size, read_sizes, size_unit
from cara_audit.inputs.series.times import UNIT, Times, read_times
from cara_audit.inputs.tables.cells import release_memory
from cara_audit.inputs.tables.conditions import column_of
from cara_audit.inputs.tables.numeric import Amounts, NumberReader
from cara_audit.inputs.tables.table import Table
from cara_audit.protocol.limits import MAX_LOADS, MAX_VMS
from cara_audit.units import find_unit
from cara_audit.words import quoted, some

OR_ROW = "use --time-column row if the rows are consecutive steps"
_MOST_METRICS = 256
_ENOUGH = 8  # samples of a VM, to say that they never change


@dataclass(frozen=True)
class Long:
    """A table, and which column holds what. --where looked at `selected`, and dropped `left_out`."""

    table: Table
    load: int
    vm: int | None
    time: int | None
    date: int | None
    scene: int | None
    capacity: int | None
    others: Sequence[int]
    selected: Sequence[int]
    left_out: Table | None
    cell: Where | None = None  # The place of a load, if each VM had a column of its own.


def by_row(table: Table, options: ReadOptions) -> bool:
    """Whether the order of the rows is the only clock."""
    if options.time_column is None:
        return len(table.headers) == 1
    return options.time_column == "row" and "row" not in map(key_of, table.headers)


def read_long(found: Long, wanted: Wanted, notes: Notes) -> Samples:
    found = _without_empty_series(found, wanted, notes)
    samples = _samples(found, wanted, notes)
    options = wanted.options
    if not options.load_column and key_of(samples.load_header) == "cpu":
        _refuse_sizes_as_loads(samples, found)
    if options.share_of:
        return replace(samples, size=_sizes(found, samples, options.share_of, wanted, notes))
    if options.absolute or not may_be_shares(samples):
        return samples
    return replace(samples, seen_sizes=tuple(_seen_sizes(found, samples, wanted)))


def _samples(found: Long, wanted: Wanted, notes: Notes) -> Samples:
    table = found.table
    options = wanted.options
    cells = table.cells(found.load)  # First, since putting it together takes the most memory.
    vms, vm = _names(table, found.vm, "VM", wanted.label)
    scenes, scene = (
        _names(table, found.scene, "scene", wanted.label) if wanted.scenes else (("",), constant(len(vm)))
    )
    tags = read_tags(table, found.others)
    series = vm if len(scenes) == 1 else scene.astype(np.int64) * len(vms) + vm
    for tag in tags:  # The hour that a clock change repeats is told apart within each series.
        if options.timezone and tag.sort in ("metric", "part"):
            series = refined(series, tag)
    times = _times(found, series, options, notes)
    release_memory(table.rows)
    header = table.headers[found.load] if table.has_header else ""
    where = found.cell or table.where
    loads = NumberReader("load", where, options, notes, table.separator).read(_recent(cells, times, wanted))
    del cells
    release_memory(table.rows)
    capacity = None
    if found.capacity is not None and wanted.capacity:
        reader = NumberReader("capacity", table.where, options, notes, table.separator)
        capacity = reader.read(table.cells(found.capacity))
    elif found.capacity is not None:
        notes.say("The capacity column is ignored, since a capacity is given.")
    vm_header = "" if found.vm is None else table.headers[found.vm]
    samples = Samples(table.name, vms, vm, scenes, scene, times.kind, times.values, loads.values, where)
    is_proxmox_memory = header == options.memory_column == "mem" and "maxmem" in table.headers
    unit = loads.unit or (find_unit("B") if is_proxmox_memory else None)
    return replace(samples, unit=unit, capacity=capacity, vm_header=vm_header, load_header=header, tags=tags)


def _names(
    table: Table, index: int | None, what: str, label: str | None
) -> tuple[tuple[str, ...], np.ndarray]:
    if index is None:
        return (clean_name(label, what, table.name),), constant(table.rows)
    return read_names(table.cells(index), what, table.where, MAX_VMS if what == "VM" else MAX_LOADS)


def _times(found: Long, series: np.ndarray, options: ReadOptions, notes: Notes) -> Times:
    table = found.table
    if found.time is not None:
        column = table.cells(found.time)
        if found.date is not None:
            notes.say("The date and time columns are read together.")
            days = table.cells(found.date).cast(pa.string())
            column = pc.binary_join_element_wise(days, column.cast(pa.string()), " ")
        return read_times(
            column, table.where, options, notes, header=table.headers[found.time], series=series
        )
    if not (found.cell or by_row(table, options)):
        raise table.missing("time", OR_ROW)
    notes.say("There are no times: rows are read as consecutive steps, from a common start.")
    if table.offsets and (series.min() == series.max() or (found.cell and found.scene is None)):
        return Times(table.offsets() * UNIT, "step")  # A blank line is a missing load, not a shift.
    order = np.argsort(series, kind="stable")
    steps = np.empty(table.rows, np.int64)
    steps[order] = np.arange(table.rows) - np.searchsorted(series[order], series[order])
    return Times(steps * UNIT, "step")


def _recent(column: pa.Array, times: Times, wanted: Wanted) -> pa.Array:
    """The cells, with null for each that is too early to matter."""
    since = wanted.since
    if since is None or since[0] != times.kind or times.values.min() >= since[1]:
        return column
    return column.take(pa.array(np.arange(len(column)), mask=times.values < since[1]))


def _without_empty_series(found: Long, wanted: Wanted, notes: Notes) -> Long:
    """A series with no samples stands in the table as one row with no time and no load."""
    table = found.table
    if not table.labels or found.time is None or not table.cells(found.time).null_count:
        return found
    empty = pc.and_(table.cells(found.time).is_null(), table.cells(found.load).is_null()).to_numpy(False)
    if empty.all():
        raise InputError(f"{table.name}: no series has a sample", code="no-loads")
    if empty.any():
        names = _names(table.take(np.flatnonzero(empty)), found.vm, "VM", wanted.label)[0]
        notes.warn(f"Some series have no samples ({some(names)}).")
    return replace(found, table=table.take(np.flatnonzero(~empty)))


def _refuse_sizes_as_loads(samples: Samples, found: Long) -> None:
    """Beside a column such as cpu_used, a `cpu` that is whole and never changes counts the VM's CPUs."""
    headers = (found.table.headers[index] for index in found.others if index in found.table.numeric)
    used = next((one for one in headers if re.search("(?i)cpu.*(use|usage|util|pct|percent|%)", one)), None)
    if used and len(samples.load) >= _ENOUGH * len(samples.vms) and _counts_cpus(samples, samples.load):
        cause = f"the column {quoted(samples.load_header)} never changes for a VM, so it looks like its size"
        raise Flaw(f"{samples.name}: {cause}", use(load_column=used), code="size-as-load")


def _counts_cpus(samples: Samples, values: np.ndarray) -> bool:
    return bool((values >= 1).all() and (values == np.floor(values)).all()) and not samples.varies(values)


def _sizes(found: Long, samples: Samples, name: str, wanted: Wanted, notes: Notes) -> Amounts | None:
    """Each sample's size in the column or metric of this name. A metric gives its latest, or its first."""
    table = found.table
    index = column_of(table, name)
    if index is not None and index in found.others:
        cells = _recent(table.cells(index), Times(samples.time, samples.kind), wanted)
        return read_sizes(replace(table, cells=lambda _: cells), index, wanted.options, notes)
    rows = next((rows for metric, rows in _other_metrics(found, name) if metric == name), None)
    if rows is None:
        return None
    plain = Wanted(replace(wanted.options, percent=False, missing=()), wanted.scenes, False, wanted.label)
    theirs = _samples(replace(found, table=rows, others=()), plain, Notes()).only(samples.vms)
    size = np.full(len(samples.vm), np.nan)
    theirs = theirs.kept(~np.isnan(theirs.load))
    for ours, known in zip(_rows_by_vm(samples), _rows_by_vm(theirs), strict=True):
        if len(known):
            latest = np.searchsorted(theirs.time[known], samples.time[ours], "right") - 1
            size[ours] = theirs.load[known[np.maximum(latest, 0)]]
    return Amounts(size, size_unit(name))


def _rows_by_vm(samples: Samples) -> list[np.ndarray]:
    rows = in_order(samples.vm, samples.time)
    return np.split(rows, np.searchsorted(samples.vm[rows], np.arange(1, len(samples.vms))))


def _other_metrics(found: Long, name: str = "") -> Iterator[tuple[str, Table]]:
    """The rows that --where left out, for each value that is `name` or may name the VMs' sizes."""
    for index in found.selected:
        if found.left_out and (tag := read_tag(found.left_out, index, _MOST_METRICS)):
            for code, value in enumerate(tag.values):
                if is_size(value) or value == name != "":
                    yield value, found.left_out.take(np.flatnonzero(tag.codes == code))


def _seen_sizes(found: Long, samples: Samples, wanted: Wanted) -> Iterator[Sizes]:
    """Each VM's largest size, in the columns and metrics that --share-of could name."""
    headers = [found.table.headers[index] for index in found.others]
    for name in *headers, *(metric for metric, _ in _other_metrics(found)):
        with suppress(InputError):
            sizes = (is_size(name) or key_of(name) == "cpu") and _sizes(found, samples, name, wanted, Notes())
            # A bare `cpu` beside the load may also be the number of one CPU, or another measurement.
            if isinstance(sizes, Amounts) and (is_size(name) or _counts_cpus(samples, sizes.values)):
                tops = np.zeros(len(samples.vms))
                np.fmax.at(tops, samples.vm, sizes.values)
                if of := {vm: top for vm, top in zip(samples.vms, tops.tolist(), strict=True) if top}:
                    yield Sizes(name, of)
