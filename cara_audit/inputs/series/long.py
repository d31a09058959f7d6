"""A long table: a row for each VM and time."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw, use
from cara_audit.inputs.headers import key_of
from cara_audit.inputs.names import clean_name, read_names
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.series.columns import read_tag, read_tags
from cara_audit.inputs.series.reader import Reader
from cara_audit.inputs.series.samples import Samples, constant, in_order, refined
from cara_audit.inputs.series.shares import may_be_shares
from cara_audit.inputs.series.sizes import Sizes, is_size, read_sizes, size_unit
from cara_audit.inputs.series.times import Times
from cara_audit.inputs.tables.conditions import column_of
from cara_audit.inputs.tables.table import Table
from cara_audit.inputs.tables.units import header_unit
from cara_audit.protocol.limits import MAX_VMS
from cara_audit.words import quoted, some

_MOST_METRICS = 256
_ENOUGH = 8  # samples of a VM, to say that they never change


def read_long(reader: Reader, vm_column: int | None, load_column: int, others: list[int]) -> Samples:
    reader = _without_empty_series(reader, vm_column, load_column)
    table = reader.table
    options = reader.options
    cells = table.cells(load_column)  # First, since putting it together takes the most memory.
    vms, vm = _names(reader, vm_column)
    scenes, scene = reader.scenes()
    tags = read_tags(table, others)
    series = vm if len(scenes) == 1 else scene.astype(np.int64) * len(vms) + vm
    if options.timezone:  # The hour that a clock change repeats is told apart within each series.
        for tag in tags:
            if tag.sort in ("metric", "part"):
                series = refined(series, tag)
    times = reader.times(series)
    header = table.headers[load_column] if table.has_header else ""
    if "%" in header and not (options.percent or options.share_of):
        reader.notes.say("The load's header says %; without --percent, plain numbers stay as they are.")
    loads = reader.loads(reader.wanted(cells, times), table.where)
    samples = Samples(
        table.name,
        vms,
        vm,
        scenes,
        scene,
        times.kind,
        times.values,
        loads.values,
        table.where,
        reader.capacities(loads.unit or header_unit(header)),
        loads.unit,
        vm_header="" if vm_column is None else table.headers[vm_column],
        load_header=header,
        tags=tags,
    )
    if not options.load_column and key_of(header) == "cpu":
        _refuse_sizes_as_loads(samples, table, others)
    if options.share_of:
        return _with_sizes(samples, reader, options.share_of, vm_column, load_column, others)
    if options.absolute or not may_be_shares(samples):
        return samples
    return replace(samples, seen_sizes=_seen_sizes(samples, reader, vm_column, load_column, others))


def _refuse_sizes_as_loads(samples: Samples, table: Table, others: list[int]) -> None:
    """Beside a column such as cpu_used, a `cpu` that is whole and never changes counts the VM's CPUs."""
    headers = (table.headers[index] for index in others if index in table.numeric)
    used = next((one for one in headers if re.search("(?i)cpu.*(use|usage|util|pct|percent|%)", one)), None)
    if used is None or len(samples.load) < _ENOUGH * len(samples.vms):
        return
    one = np.zeros(len(samples.vms))
    one[samples.vm] = samples.load
    if (one >= 1).all() and (one == np.floor(one)).all() and (one[samples.vm] == samples.load).all():
        raise Flaw(
            f"{table.name}: the column {quoted(samples.load_header)} never changes for a VM, so it looks "
            f"like its size",
            use(load_column=used),
        )


def _names(reader: Reader, vm_column: int | None) -> tuple[tuple[str, ...], np.ndarray]:
    table = reader.table
    if vm_column is None:
        return (clean_name(reader.request.label, "VM", table.name),), constant(table.rows)
    return read_names(table.cells(vm_column), "VM", table.where, MAX_VMS)


def _without_empty_series(reader: Reader, vm_column: int | None, load_column: int) -> Reader:
    """A series with no samples stands in the table as one row with no time and no load."""
    table = reader.table
    if not table.labels or reader.time is None or not table.cells(reader.time).null_count:
        return reader
    time, load = (table.cells(i).is_null().to_numpy(zero_copy_only=False) for i in (reader.time, load_column))
    if (time & load).all():
        raise InputError(f"{table.name}: no series has a sample")
    if not (time & load).any():
        return reader
    names = _names(reader.on(table.take(np.flatnonzero(time & load))), vm_column)[0]
    reader.notes.warn(f"Series with no samples are left out ({some(names)}).")
    return replace(reader, table=table.take(np.flatnonzero(~(time & load))))


def _with_sizes(
    samples: Samples, reader: Reader, name: str, vm_column: int | None, load_column: int, others: list[int]
) -> Samples:
    """The samples with the sizes that --share-of names, if that is a column or a metric."""
    table = reader.table
    index = column_of(table, name)
    if index is not None and index in others:
        wanted = reader.wanted(table.cells(index), Times(samples.time, samples.kind))
        found = read_sizes(replace(table, cells=lambda _: wanted), index, reader.options, reader.notes)
        return replace(samples, size=found.values, size_unit=found.unit)
    if rows := _other_metrics(reader).get(name):
        size = _size_at(samples, reader.on(rows), vm_column, load_column)
        return replace(samples, size=size, size_unit=size_unit(name))
    return samples


def _seen_sizes(
    samples: Samples, reader: Reader, vm_column: int | None, load_column: int, others: list[int]
) -> tuple[Sizes, ...]:
    """The columns and metrics that --share-of could name."""
    table = reader.table
    options = reader.options
    seen = []
    for index in others:
        if is_size(table.headers[index]) or _counts_cpus(table, index, samples):
            with suppress(InputError):
                found = read_sizes(table, index, options, Notes())
                seen.append(
                    Sizes(table.headers[index], largest(samples.vms, samples.vm, found.values), found.unit)
                )
    for name, rows in _other_metrics(reader).items():
        if is_size(name):
            with suppress(InputError):
                sizes = read_sizes(rows, load_column, options, Notes()).values
                seen.append(Sizes(name, largest(*_names(reader.on(rows), vm_column), sizes), size_unit(name)))
    named = set(samples.vms)
    seen = [replace(one, of={vm: size for vm, size in one.of.items() if vm in named}) for one in seen]
    return tuple(one for one in seen if one.of)


def _counts_cpus(table: Table, index: int, samples: Samples) -> bool:
    """A bare `cpu` beside the load may also be the number of one CPU, or another measurement."""
    tag = read_tag(table, index, 64) if key_of(table.headers[index]) == "cpu" else None
    if tag is None or not all(value.isdigit() and value != "0" for value in tag.values):
        return False
    return len(np.unique(refined(samples.vm, tag))) == len(samples.vms)


def largest(vms: tuple[str, ...], vm: np.ndarray, values: np.ndarray) -> dict[str, float]:
    """Each VM's largest value, if it has one above zero."""
    tops = np.zeros(len(vms))
    np.maximum.at(tops, vm, np.nan_to_num(values))
    return {name: top for name, top in zip(vms, tops.tolist(), strict=True) if top}


def _other_metrics(reader: Reader) -> dict[str, Table]:
    """The rows that --where left out, for each value that may name the VMs' sizes."""
    found: dict[str, Table] = {}
    rest = reader.left_out
    for index in reader.selected:
        if rest is None or (tag := read_tag(rest, index, _MOST_METRICS)) is None:
            continue
        for code, value in enumerate(tag.values):
            if is_size(value) or value == reader.options.share_of:
                found[value] = rest.take(np.flatnonzero(tag.codes == code))
    return found


def _size_at(samples: Samples, reader: Reader, vm_column: int | None, column: int) -> np.ndarray:
    """For each sample, its VM's latest size by then, or its first."""
    names, vm = _names(reader, vm_column)
    time = reader.times(vm).values
    sizes = read_sizes(reader.table, column, reader.options, reader.notes).values
    theirs = in_order(vm, time)
    theirs = theirs[~np.isnan(sizes[theirs])]
    rows_of = dict(
        zip(names, np.split(theirs, np.searchsorted(vm[theirs], np.arange(1, len(names)))), strict=True)
    )
    ours = np.argsort(samples.vm, kind="stable")
    size = np.full(len(samples.vm), np.nan)
    starts = np.searchsorted(samples.vm[ours], np.arange(1, len(samples.vms)))
    for name, rows in zip(samples.vms, np.split(ours, starts), strict=True):
        if len(known := rows_of.get(name, theirs[:0])):
            latest = np.searchsorted(time[known], samples.time[rows], "right") - 1
            size[rows] = sizes[known][np.maximum(latest, 0)]
    return size
