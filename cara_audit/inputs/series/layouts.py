"""Which rows of a table are wanted, which columns hold what, and so its layout."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pyarrow as pa

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw, use
from cara_audit.inputs.headers import key_of, looks_like_data
from cara_audit.inputs.names import clean_name, natural, ranks
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series.columns import find_vm, read_tag
from cara_audit.inputs.series.long import Long, by_row, read_long
from cara_audit.inputs.series.reshaping import column_a_time, column_a_vm, read_cloudcons, with_labels
from cara_audit.inputs.series.samples import Samples, Wanted
from cara_audit.inputs.series.values import in_unit_of_names
from cara_audit.inputs.tables.conditions import Condition, column_of, conditions
from cara_audit.inputs.tables.numeric import is_text, matches
from cara_audit.inputs.tables.table import Table
from cara_audit.words import quoted, some

_OR_WIDE = "use --layout wide if each column is a VM"


def read_table(table: Table, wanted: Wanted, notes: Notes) -> Samples:
    options = wanted.options
    if table.kind in ("prometheus", "snapshot"):
        if wanted.scenes and wanted.label is None and not options.scene_column:
            cause = f"{table.name}: a Prometheus answer holds no scenes"
            raise Flaw(cause, "pass it as --loads", code="no-scenes")
        options = replace(
            options, decimal="point", time_unit="s", time_column=None, load_column=None, layout="auto"
        )
    pattern = options.vm_pattern if wanted.label is None else None
    if not (pattern and any(_in_pattern(pattern, header) for header in table.headers)):
        table = with_labels(table)
        if table.labels and table.kind != "json" and options.layout == "wide":
            options = replace(options, layout="auto")
    wanted = replace(wanted, options=options)
    keep, selected, on_names = _select(table, options)
    left_out = None
    if not keep.all():
        notes.count("Rows left out by --where", np.count_nonzero(~keep))
        table, left_out = table.take(np.flatnonzero(keep)), table.take(np.flatnonzero(~keep))
    samples = _read(table, selected, left_out, wanted, notes)
    if pattern:
        samples = _renamed(samples, pattern)
    if on_names:
        kept = tuple(np.array(samples.vms, object)[on_names.holds(samples.vms)])
        if not kept:
            raise _leaves_nothing(table, on_names, samples.vms)
        notes.count("Series left out by --where", len(samples.vms) - len(kept))
        samples = samples.only(kept)
    return samples


def _select(table: Table, options: ReadOptions) -> tuple[np.ndarray, list[int], Condition | None]:
    """The rows that --where keeps, its columns, and a condition on `vm` if that is no column."""
    keep = np.broadcast_to(True, table.rows)
    columns = []
    on_names = None
    for condition in conditions(options.where, "--where"):
        index = column_of(table, condition.column)
        if index is not None and (tag := read_tag(table, index)):
            holds = condition.holds(tag.values)[tag.codes]
            if not (keep & holds).any():
                raise _leaves_nothing(table, condition, tag.held(keep))
            keep = keep & holds
            columns.append(index)
        elif index is None and condition.column.casefold() == "vm":
            on_names = condition
        # To Prometheus, a label that is absent is empty.
        elif not (index is None and table.labels and condition.wanted == ("",)):
            lacks = "no column" if index is None else "cannot compare the column"
            cause = f"{table.name}: {lacks} {quoted(condition.column)} (--where); {table.listing}"
            raise InputError(cause, code="where-column", column=condition.column)
    return keep, columns, on_names


def _leaves_nothing(table: Table, condition: Condition, held: tuple[str, ...]) -> InputError:
    cause = f"{table.name}: --where leaves no row; {quoted(condition.column)} holds {some(held, 12)}"
    return InputError(cause, code="nothing-selected", column=condition.column)


def _read(table: Table, selected: list[int], left_out: Table | None, wanted: Wanted, notes: Notes) -> Samples:
    options = wanted.options
    role = _roles(table, selected, wanted, notes)
    vm, load, time = role["vm"], role["load"], role["time"]
    date = _date_column(table, time)
    others = [index for index in range(len(table.headers)) if index not in (date, *role.values())]
    rest = [index for index in others if index not in table.labels and index not in selected]
    found = Long(
        table, load or 0, vm, time, date, role["scene"], role["capacity"], others, selected, left_out
    )
    file_is_vm = wanted.label is not None and (found.scene is not None or not wanted.scenes)
    if options.layout == "wide" or (options.layout == "auto" and load is None):
        if vm is None and (options.layout == "wide" or not file_is_vm):
            return in_unit_of_names(read_long(column_a_vm(found, rest, options, notes), wanted, notes), notes)
        dated = table.has_header and rest and all(looks_like_data(table.headers[i]) for i in rest)
        if vm is not None and time is None and dated:
            return read_long(column_a_time(found, rest), wanted, notes)
    if load is None and vm is None and len(rest) == 1:
        load = rest[0]
        others.remove(load)
        table.note_choice("load", load, notes)
    if load is None:
        raise table.missing("load", _OR_WIDE)
    if vm is None and not file_is_vm:
        # Monitors that run inside a VM call it the host.
        for index in (column_of(table, name) for name in ("host", "hostname", "computer")):
            if index is not None and index in others:
                remedy = use("use {} if that names the VMs", vm_column=table.headers[index])
                raise Flaw(f"{table.name}: no VM column", remedy, code="vm-column")
        raise table.missing("vm", _OR_WIDE)
    if vm is not None and time is None and not wanted.scenes and pa.types.is_nested(table.cells(load).type):
        return read_cloudcons(table, vm, table.cells(load), options, notes)
    return read_long(replace(found, load=load, others=others), wanted, notes)


def _roles(table: Table, selected: list[int], wanted: Wanted, notes: Notes) -> dict[str, int | None]:
    options = wanted.options
    scene = table.find("scene", options.scene_column)
    if wanted.scenes and scene is None and wanted.label is None:
        raise table.missing("scene", "pass a history as --loads")
    if not wanted.scenes and scene is not None:
        if scene not in (*table.labels, *selected):
            cause = f"{table.name}: the column {quoted(table.headers[scene])} marks scenes"
            raise Flaw(cause, "use --scenes", code="has-scenes")
        scene = None
    rows = by_row(table, options)
    time = None if rows else table.find("time", options.time_column)
    capacity = table.find("capacity")
    notes.apply(options, "layout", "time_column")
    vm = load = None
    if options.layout != "wide":
        notes.apply(options, "load_column")
        load = _find_load(table, wanted, (scene, time, capacity))
    if options.layout != "wide" or (time is None and not rows):
        notes.apply(options, "vm_column")
        vm = find_vm(table, options, loosely=load is not None, in_folder=wanted.label is not None)
    role = {"scene": scene, "vm": vm, "time": time, "load": load, "capacity": capacity}
    for index, count in Counter(role.values()).items():
        if index is not None and count > 1:
            cause = f"{table.name}: the column {quoted(table.headers[index])} is chosen for two things"
            raise InputError(cause, code="column-twice", column=table.headers[index])
    for name, index in role.items():
        table.note_choice(name, index, notes)
    return role


def _find_load(table: Table, wanted: Wanted, taken: tuple[int | None, ...]) -> int | None:
    """A wide table may have a VM called "mean", so the looser names count only in one that is surely long."""
    load = table.find("load", wanted.options.load_column, loosely=False)
    if load is not None:
        return load
    own = [index for index in range(len(table.headers)) if index not in taken and index not in table.labels]
    if table.labels and len(own) == 1:
        return own[0]
    is_long = table.labels or wanted.label or "_value" in table.headers or wanted.options.vm_column
    named = any(index not in table.numeric for index in table.named("host"))
    return table.find("load") if is_long or named or table.named("vm") or table.named("entity") else None


def _date_column(table: Table, time: int | None) -> int | None:
    """A column of days that goes with a column of hours and minutes."""
    dates = [i for i, header in enumerate(table.headers) if key_of(header) == "date" and i != time]
    if time is None or not dates:
        return None
    hours = table.take(np.zeros(1, int)).column(time)
    are_hours = pa.types.is_time(hours.type) or (is_text(hours) and matches(hours, "^[0-9]{1,2}:").all())
    return dates[0] if are_hours else None


def _in_pattern(pattern: str, name: str) -> str | None:
    found = re.fullmatch(pattern, name) or re.search(pattern, name)
    return (found[1] or None) if found else None


def _renamed(samples: Samples, pattern: str) -> Samples:
    """In one file, --vm-pattern finds the VM within each name."""
    found = [_in_pattern(pattern, vm) for vm in samples.vms]
    if not all(found) or len(set(found)) < len(found):
        cause = f"{samples.name}: --vm-pattern finds no name of its own in each of {some(samples.vms, 3)}"
        raise InputError(cause, code="vm-pattern")
    names = dict(zip(samples.vms, (clean_name(name, "VM", samples.name) for name in found), strict=True))
    vms = natural(names.values())
    seen = (replace(one, of={names[vm]: size for vm, size in one.of.items()}) for one in samples.seen_sizes)
    return replace(samples, vms=vms, vm=ranks(list(names.values()), vms)[samples.vm], seen_sizes=tuple(seen))
