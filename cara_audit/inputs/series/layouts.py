"""From a table to samples: long, wide with a column a VM, or wide with a column a time."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cara_audit.errors import InputError
from cara_audit.inputs.names import Where, clean_name, natural, ranks, read_names
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series.cloudcons import read_cloudcons
from cara_audit.inputs.series.columns import find_vm
from cara_audit.inputs.series.samples import Samples, constant
from cara_audit.inputs.series.times import UNIT, Times, read_times
from cara_audit.inputs.tables.numeric import is_text, matches, read_numbers, without_missing
from cara_audit.inputs.tables.table import ROLES, Table, looks_like_data, simple
from cara_audit.protocol.limits import MAX_LOADS, MAX_VMS, check_size
from cara_audit.words import quoted

_SUMMARIES = ("total", "grand_total", "sum", "average", "mean")
_OR_ROW = ", or use --time-column row if the rows are consecutive steps"


@dataclass(frozen=True)
class Request:
    """What is wanted of one file. `label` is its name in a folder, where it may name a VM or a scene."""

    options: ReadOptions
    scenes: bool
    capacity: bool
    label: str | None = None


def by_row(table: Table, options: ReadOptions) -> bool:
    """Whether the order of the rows is the only clock."""
    if options.time_column is None:
        return len(table.headers) == 1
    return options.time_column == "row" and "row" not in map(simple, table.headers)


def read_layout(table: Table, request: Request, notes: Notes) -> Samples:
    options = request.options
    scene = table.find("scene", options.scene_column)
    if scene is None and request.scenes and request.label is None:
        raise table.missing("scene", ", or pass a history as --loads")
    if scene is not None and not request.scenes:
        raise InputError(
            f"{table.name}: the column {quoted(table.headers[scene])} marks scenes; use --scenes"
        )
    rows = by_row(table, options)
    time = None if rows else table.find("time", options.time_column)
    capacity = table.find("capacity")
    vm = load = None
    if options.layout != "wide" or (time is None and not rows):
        vm = find_vm(table, options, loosely=table.find("load", options.load_column) is not None)
    if options.layout != "wide":
        load = table.find("load", options.load_column)
    chosen = {"scene": scene, "vm": vm, "time": time, "load": load, "capacity": capacity}
    used = [index for index in chosen.values() if index is not None]
    if len(set(used)) < len(used):
        twice = table.headers[Counter(used).most_common(1)[0][0]]
        raise InputError(f"{table.name}: the column {quoted(twice)} is chosen for two things")
    for role, index in chosen.items():
        table.note_choice(role, index, notes)
    date = _date_column(table, time)
    rest = [index for index in range(len(table.headers)) if index not in (*used, date)]
    reader = _Reader(table, request, notes, scene, time, date, capacity)
    file_is_vm = request.label is not None and (scene is not None or not request.scenes)

    if vm is not None and load is not None and time is None and not request.scenes:
        target = table.column(load)
        if pa.types.is_nested(target.type):
            return read_cloudcons(table, vm, target, options, notes)
    if options.layout == "wide" or (options.layout == "auto" and load is None):
        if vm is None and (options.layout == "wide" or not file_is_vm):
            return reader.column_a_vm(rest)
        dated = table.has_header and rest and all(looks_like_data(table.headers[i]) for i in rest)
        if vm is not None and time is None and dated:
            return reader.column_a_time(vm, rest)
    if load is None and vm is None and len(rest) == 1:
        load = rest[0]
        table.note_choice("load", load, notes)
    if load is None:
        raise table.missing("load", ", or use --layout wide if each column is a VM")
    if vm is None and not file_is_vm:
        raise table.missing("vm", ", or use --layout wide if each column is a VM")
    return reader.long(vm, load)


def _date_column(table: Table, time: int | None) -> int | None:
    """A column of days that goes with a column of hours and minutes."""
    dates = [i for i, header in enumerate(table.headers) if simple(header) == "date" and i != time]
    if time is None or not dates:
        return None
    hours = table.column(time)[:1]
    if pa.types.is_time(hours.type) or (is_text(hours) and matches(hours, "^[0-9]{1,2}:").all()):
        return dates[0]
    return None


@dataclass(frozen=True)
class _Reader:
    table: Table
    request: Request
    notes: Notes
    scene: int | None
    time: int | None
    date: int | None
    capacity: int | None

    def long(self, vm_column: int | None, load_column: int) -> Samples:
        table, options = self.table, self.request.options
        if vm_column is None:
            vms: tuple[str, ...] = (clean_name(self.request.label, "VM", table.name),)
            vm = constant(table.rows)
        else:
            vms, vm = read_names(table.column(vm_column), "VM", table.where, MAX_VMS)
        scenes, scene = self._scenes()
        times = self._times(scene.astype(np.int64) * len(vms) + vm)
        if "%" in table.headers[load_column] and not options.percent:
            self.notes.say("The load's header says %; without --percent, plain numbers stay as they are.")
        load = self._numbers(table.column(load_column), "load", table.where)
        return Samples(
            table.name, vms, vm, scenes, scene, times.kind, times.values, load, table.where, self._capacity()
        )

    def column_a_vm(self, rest: list[int]) -> Samples:
        table, options = self.table, self.request.options
        if options.layout == "auto" and not table.has_header:
            raise InputError(
                f"{table.name}: with no header, give --vm-column, --time-column and --load-column as "
                f"positions, or use --layout wide; {table.listing}"
            )
        if self.time is None and not by_row(table, options) and rest and not table.headers[rest[0]]:
            self.notes.say("The time column is the first, which has no name.")
            return replace(self, time=rest[0]).column_a_vm(rest[1:])
        check_size(table.name, vms=len(rest) - 1, loads=(len(rest) - 1) * table.rows)
        scenes, scene = self._scenes()
        times = self._times(scene)
        columns = self._vm_columns(rest)
        vms = natural(columns)
        if options.layout == "auto":
            moments = np.unique(np.stack([scene, times.values]), axis=1).shape[1]
            if len(vms) < 2 or 2 * moments <= table.rows:
                raise table.missing("vm", " and the load with --load-column, or use --layout wide")
        self.notes.say("Each column is read as a VM.")
        load, where = self._block(list(columns.values()), list(columns))
        count, capacity = len(vms), self._capacity()
        return Samples(
            table.name,
            vms,
            np.repeat(ranks(list(columns), vms), table.rows),
            scenes,
            np.tile(scene, count),
            times.kind,
            np.tile(times.values, count),
            load,
            where,
            None if capacity is None else np.tile(capacity, count),
        )

    def column_a_time(self, vm_column: int, rest: list[int]) -> Samples:
        table, count = self.table, len(rest)
        check_size(table.name, loads=count * table.rows)
        vms, vm = read_names(table.column(vm_column), "VM", table.where, MAX_VMS)
        scenes, scene = self._scenes()
        headers = [table.headers[index] for index in rest]
        self.notes.say("Each row is read as a VM, and each column as a time.")
        times = read_times(
            pa.array(headers),
            lambda i: f"{table.name}, column {rest[i] + 1}",
            self.request.options,
            self.notes,
        )
        load, where = self._block([table.column(index) for index in rest], headers)
        capacity = self._capacity()
        return Samples(
            table.name,
            vms,
            np.tile(vm, count),
            scenes,
            np.tile(scene, count),
            times.kind,
            np.repeat(times.values, table.rows),
            load,
            where,
            None if capacity is None else np.tile(capacity, count),
        )

    def _vm_columns(self, rest: list[int]) -> dict[str, pa.Array]:
        table, columns = self.table, {}
        guessed = self.request.options.layout == "auto"
        for index in rest:
            header, column = table.headers[index], table.column(index)
            place = f"{table.name}, column {index + 1}"
            if not header and _is_filler(column):
                self.notes.count("Unnamed columns ignored, empty or counting the rows", 1)
                continue
            if _is_words(column):
                self.notes.say(f"The column {quoted(header)} holds words and no number, and is ignored.")
                continue
            name = clean_name(header, "VM", place)
            if name in columns:
                raise InputError(f"{place}: a second column for the VM {quoted(name)}")
            if guessed and simple(name) in (*_SUMMARIES, *ROLES["time"]):
                raise InputError(f"{place}: {quoted(name)} may not be a VM; remove it, or use --layout wide")
            columns[name] = column
        if not columns:
            raise table.missing("load")
        check_size(table.name, vms=len(columns), loads=len(columns) * table.rows)
        return columns

    def _block(self, columns: list[pa.Array], headers: list[str]) -> tuple[np.ndarray, Where]:
        """The columns end to end. Text is read as one, so that the whole file decides its decimal mark."""
        rows, line = self.table.rows, self.table.where

        def where(index: int) -> str:
            return f"{line(index % rows)}, column {quoted(headers[index // rows])}"

        def within(start: int) -> Where:
            return lambda row: where(start + row)

        if len({column.type for column in columns}) == 1:
            return self._numbers(pa.concat_arrays(columns), "load", where), where
        parts = [self._numbers(column, "load", within(i * rows)) for i, column in enumerate(columns)]
        return np.concatenate(parts), where

    def _numbers(self, column: pa.Array, what: str, where: Where) -> np.ndarray:
        return read_numbers(column, what, where, self.request.options, self.notes, self.table.separator)

    def _scenes(self) -> tuple[tuple[str, ...], np.ndarray]:
        table = self.table
        if self.scene is not None:
            return read_names(table.column(self.scene), "scene", table.where, MAX_LOADS)
        name = clean_name(self.request.label, "scene", table.name) if self.request.scenes else ""
        return (name,), constant(table.rows)

    def _times(self, series: np.ndarray) -> Times:
        table, options = self.table, self.request.options
        if self.time is not None:
            column = table.column(self.time)
            if self.date is not None:
                self.notes.say("The date and time columns are read together.")
                days = table.column(self.date).cast(pa.string())
                column = pc.binary_join_element_wise(days, column.cast(pa.string()), " ")
            header = table.headers[self.time]
            return read_times(column, table.where, options, self.notes, header=header, series=series)
        if not by_row(table, options):
            raise table.missing("time", _OR_ROW)
        self.notes.say("There are no times: rows are read as consecutive steps, from a common start.")
        if series.min() == series.max() and table.offsets is not None:
            return Times(table.offsets() * UNIT, "step")  # A blank line is a missing load, not a shift.
        order = np.argsort(series, kind="stable")
        steps = np.empty(table.rows, np.int64)
        steps[order] = np.arange(table.rows) - np.searchsorted(series[order], series[order])
        return Times(steps * UNIT, "step")

    def _capacity(self) -> np.ndarray | None:
        if self.capacity is None:
            return None
        if not self.request.capacity:
            self.notes.say("The capacity column is ignored, since a capacity is given.")
            return None
        return self._numbers(self.table.column(self.capacity), "capacity", self.table.where)


def _is_filler(column: pa.Array) -> bool:
    cells = [str(cell) for cell in column.to_pylist() if cell not in (None, "")]
    return not cells or any(cells == [str(start + i) for i in range(len(column))] for start in (0, 1))


def _is_words(column: pa.Array) -> bool:
    """Whether a column is remarks. Loads with a unit, a spreadsheet's errors and infinities are not."""
    if not is_text(column) or matches(column, r"(?i)^\W*([0-9]|inf(inity)?$)|^#").any():
        return False
    return bool(without_missing(column).null_count < len(column))
