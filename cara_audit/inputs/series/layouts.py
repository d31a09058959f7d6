"""Which columns of a table hold what, and so its layout: long, a column a VM, or a column a time."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pyarrow as pa

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw, hint, use
from cara_audit.inputs.headers import key_of, looks_like_data
from cara_audit.inputs.names import clean_name, natural, ranks
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.series.cloudcons import read_cloudcons
from cara_audit.inputs.series.columns import find_vm
from cara_audit.inputs.series.label_sets import melted
from cara_audit.inputs.series.long import read_long
from cara_audit.inputs.series.reader import Reader, Wanted, by_row, in_pattern
from cara_audit.inputs.series.samples import Samples
from cara_audit.inputs.series.selection import leaves_nothing, select
from cara_audit.inputs.series.wide import column_a_time, column_a_vm
from cara_audit.inputs.tables.conditions import column_of
from cara_audit.inputs.tables.numeric import is_text, matches
from cara_audit.inputs.tables.table import Table
from cara_audit.words import quoted

_OR_WIDE = hint("use {} wide if each column is a VM", "--layout")


def read_layout(table: Table, request: Wanted, notes: Notes) -> Samples:
    options = request.options
    pattern = options.vm_pattern if request.label is None else None
    if not (pattern and any(in_pattern(pattern, header) for header in table.headers)):
        table = melted(table)
        if table.labels and table.kind != "json" and options.layout == "wide":
            request = replace(request, options=replace(options, layout="auto"))
    selection = select(table, options)
    reader = Reader(table, request, notes, selected=selection.columns)
    if selection.rows is not None:
        notes.count("Rows left out by --where", table.rows - np.count_nonzero(selection.rows))
        left_out = table.take(np.flatnonzero(~selection.rows))
        reader = replace(reader, table=table.take(np.flatnonzero(selection.rows)), left_out=left_out)
    samples = _read(reader)
    if pattern:
        samples = _renamed(samples, pattern, notes)
    if condition := selection.on_names:
        kept = tuple(np.array(samples.vms, object)[condition.holds(samples.vms)])
        if not kept:
            raise leaves_nothing(table.name, condition, samples.vms)
        notes.count("Series left out by --where", len(samples.vms) - len(kept))
        samples = samples.only(kept)
    return samples


def _read(reader: Reader) -> Samples:
    reader, vm, load = _with_columns(reader)
    table = reader.table
    request = reader.request
    used = (reader.scene, reader.time, reader.date, reader.capacity, vm, load)
    others = [index for index in range(len(table.headers)) if index not in used]
    rest = [index for index in others if index not in table.labels and index not in reader.selected]
    file_is_vm = request.label is not None and (reader.scene is not None or not request.scenes)
    layout = reader.options.layout
    if layout == "wide" or (layout == "auto" and load is None):
        if vm is None and (layout == "wide" or not file_is_vm):
            return column_a_vm(reader, rest)
        dated = table.has_header and rest and all(looks_like_data(table.headers[i]) for i in rest)
        if vm is not None and reader.time is None and dated:
            return column_a_time(reader, vm, rest)
    if load is None and vm is None and len(rest) == 1:
        load = rest[0]
        table.note_choice("load", load, reader.notes)
    if load is None:
        raise table.missing("load", _OR_WIDE)
    if vm is None and not file_is_vm:
        raise _no_vm(reader, load, others)
    if vm is not None and reader.time is None and not request.scenes:
        target = table.cells(load)
        if pa.types.is_nested(target.type):
            return read_cloudcons(table, vm, target, reader.options, reader.notes)
    return read_long(reader, vm, load, [index for index in others if index != load])


def _with_columns(reader: Reader) -> tuple[Reader, int | None, int | None]:
    """The reader with the columns that every layout may have, and those of the VM and the load."""
    table = reader.table
    options = reader.options
    scene = _find_scene(reader)
    rows = by_row(table, options)
    time = None if rows else table.find("time", options.time_column)
    capacity = table.find("capacity")
    reader.notes.apply(options, "layout", "time_column")
    vm = load = None
    if options.layout != "wide":
        reader.notes.apply(options, "load_column")
        load = _find_load(reader, (scene, time, capacity))
    if options.layout != "wide" or (time is None and not rows):
        reader.notes.apply(options, "vm_column")
        vm = find_vm(table, options, loosely=load is not None, in_folder=reader.request.label is not None)
    chosen = {"scene": scene, "vm": vm, "time": time, "load": load, "capacity": capacity}
    used = [index for index in chosen.values() if index is not None]
    if len(set(used)) < len(used):
        twice = table.headers[Counter(used).most_common(1)[0][0]]
        raise InputError(f"{table.name}: the column {quoted(twice)} is chosen for two things")
    for role, index in chosen.items():
        table.note_choice(role, index, reader.notes)
    return (
        replace(reader, scene=scene, time=time, date=_date_column(table, time), capacity=capacity),
        vm,
        load,
    )


def _find_scene(reader: Reader) -> int | None:
    table = reader.table
    scene = table.find("scene", reader.options.scene_column)
    if reader.request.scenes:
        if scene is None and reader.request.label is None:
            raise table.missing("scene", hint("pass a history as {}", "--loads"))
        return scene
    if scene is not None and scene not in (*table.labels, *reader.selected):
        cause = f"{table.name}: the column {quoted(table.headers[scene])} marks scenes"
        raise Flaw(cause, hint("use {}", "--scenes"))
    return None


def _find_load(reader: Reader, taken: tuple[int | None, ...]) -> int | None:
    """A wide table may have a VM called "mean", so the looser names count only in one that is surely long."""
    table = reader.table
    options = reader.options
    load = table.find("load", options.load_column, loosely=False)
    if load is not None:
        return load
    own = [index for index in range(len(table.headers)) if index not in (*taken, *table.labels)]
    if table.labels and len(own) == 1:
        return own[0]
    is_long = table.labels or reader.request.label or "_value" in table.headers or options.vm_column
    named = any(index not in table.numeric for index in table.named("host"))
    return table.find("load") if is_long or named or table.named("vm") or table.named("entity") else None


def _no_vm(reader: Reader, load: int, others: list[int]) -> InputError:
    """Monitors that run inside a VM call it the host."""
    table = reader.table
    for name in ("host", "hostname", "computer"):
        index = column_of(table, name)
        if index is not None and index in others and index != load:
            remedy = use("use {} if that names the VMs", vm_column=table.headers[index])
            return Flaw(f"{table.name}: no VM column", remedy)
    return table.missing("vm", _OR_WIDE)


def _renamed(samples: Samples, pattern: str, notes: Notes) -> Samples:
    """In one file, --vm-pattern finds the VM within each name."""
    found = [in_pattern(pattern, vm) for vm in samples.vms]
    if not all(found) or len(set(found)) < len(found):
        notes.warn("--vm-pattern is not used, since it does not find a name of its own for every series.")
        return samples
    names = dict(zip(samples.vms, (clean_name(name, "VM", samples.name) for name in found), strict=True))
    vms = natural(names.values())
    seen = (replace(one, of={names[vm]: size for vm, size in one.of.items()}) for one in samples.seen_sizes)
    return replace(samples, vms=vms, vm=ranks(list(names.values()), vms)[samples.vm], seen_sizes=tuple(seen))


def _date_column(table: Table, time: int | None) -> int | None:
    """A column of days that goes with a column of hours and minutes."""
    dates = [i for i, header in enumerate(table.headers) if key_of(header) == "date" and i != time]
    if time is None or not dates:
        return None
    hours = table.take(np.zeros(1, int)).column(time)
    if pa.types.is_time(hours.type) or (is_text(hours) and matches(hours, "^[0-9]{1,2}:").all()):
        return dates[0]
    return None
