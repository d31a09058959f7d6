"""What every layout reads in the same way: scenes, times, loads and capacities."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import hint
from cara_audit.inputs.headers import key_of
from cara_audit.inputs.names import Where, clean_name, read_names
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series.samples import constant
from cara_audit.inputs.series.times import UNIT, Kind, Times, read_times
from cara_audit.inputs.tables.cells import release_memory
from cara_audit.inputs.tables.numeric import Amounts, NumberReader, rescaled
from cara_audit.inputs.tables.table import Table
from cara_audit.protocol.limits import MAX_LOADS
from cara_audit.units import WHOLE, Unit, ratio

_OR_ROW = hint("use {} row if the rows are consecutive steps", "--time-column")


@dataclass(frozen=True)
class Wanted:
    """What is wanted of one file. `label` is its name in a folder, where it may name a VM or a scene.

    Loads at times before `since`, of that kind, are not even parsed: they count as missing.
    """

    options: ReadOptions
    scenes: bool
    capacity: bool
    label: str | None = None
    since: tuple[Kind, int] | None = None


def by_row(table: Table, options: ReadOptions) -> bool:
    """Whether the order of the rows is the only clock."""
    if options.time_column is None:
        return len(table.headers) == 1
    return options.time_column == "row" and "row" not in map(key_of, table.headers)


def in_pattern(pattern: str, name: str) -> str | None:
    found = re.fullmatch(pattern, name) or re.search(pattern, name)
    return (found[1] or None) if found else None


@dataclass(frozen=True)
class Reader:
    """A table and the columns found in it. `selected` are those of --where, and `left_out` the other rows."""

    table: Table
    request: Wanted
    notes: Notes
    selected: tuple[int, ...] = ()
    left_out: Table | None = None
    scene: int | None = None
    time: int | None = None
    date: int | None = None
    capacity: int | None = None

    @property
    def options(self) -> ReadOptions:
        return self.request.options

    def wanted(self, column: pa.Array, times: Times) -> pa.Array:
        """The cells, with null for each that is too early to matter."""
        since = self.request.since
        if since is None or since[0] != times.kind or times.values.min() >= since[1]:
            return column
        return column.take(pa.array(np.arange(len(column)), mask=times.values < since[1]))

    def loads(self, column: pa.Array, where: Where) -> Amounts:
        return NumberReader("load", self.options, self.notes, self.table.separator).read(column, where)

    def scenes(self) -> tuple[tuple[str, ...], np.ndarray]:
        table = self.table
        if self.scene is not None:
            return read_names(table.cells(self.scene), "scene", table.where, MAX_LOADS)
        name = clean_name(self.request.label, "scene", table.name) if self.request.scenes else ""
        return (name,), constant(table.rows)

    def times(self, series: np.ndarray) -> Times:
        table = self.table
        options = self.options
        if self.time is not None:
            column = table.cells(self.time)
            if self.date is not None:
                self.notes.say("The date and time columns are read together.")
                days = table.cells(self.date).cast(pa.string())
                column = pc.binary_join_element_wise(days, column.cast(pa.string()), " ")
            header = table.headers[self.time]
            times = read_times(column, table.where, options, self.notes, header=header, series=series)
            release_memory(table.rows)
            return times
        if not by_row(table, options):
            raise table.missing("time", _OR_ROW)
        self.notes.say("There are no times: rows are read as consecutive steps, from a common start.")
        if series.min() == series.max() and table.offsets is not None:
            return Times(table.offsets() * UNIT, "step")  # A blank line is a missing load, not a shift.
        order = np.argsort(series, kind="stable")
        steps = np.empty(table.rows, np.int64)
        steps[order] = np.arange(table.rows) - np.searchsorted(series[order], series[order])
        return Times(steps * UNIT, "step")

    def capacities(self, unit: Unit | None) -> np.ndarray | None:
        """The capacity column, in the loads' unit."""
        table = self.table
        if self.capacity is None:
            return None
        if not self.request.capacity:
            self.notes.say("The capacity column is ignored, since a capacity is given.")
            return None
        numbers = NumberReader("capacity", self.options, self.notes, table.separator)
        found = numbers.read(table.cells(self.capacity), table.where)
        if found.unit in (None, WHOLE):
            return found.values
        if found.unit is None or unit is None or (factor := ratio(found.unit, unit)) is None:
            raise InputError(f"{table.name}: the capacity column has a unit that the loads do not share")
        return rescaled(found.values, factor)

    def on(self, table: Table) -> "Reader":
        """The same columns of other rows, whose reading leaves no notes."""
        return replace(self, table=table, notes=Notes())
