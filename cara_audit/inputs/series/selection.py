"""`--where`: the rows, or the series, that are wanted."""

from dataclasses import dataclass

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.names import natural
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series.columns import read_tag
from cara_audit.inputs.tables.conditions import Condition, column_of, conditions
from cara_audit.inputs.tables.table import Table
from cara_audit.words import quoted, some


class NothingSelectedError(InputError):
    """No row of a file is wanted. In a folder, another file may have some."""


def leaves_nothing(name: str, condition: Condition, values: tuple[str, ...]) -> NothingSelectedError:
    held = some(natural(values), 12)
    return NothingSelectedError(f"{name}: --where leaves no row; {quoted(condition.column)} holds {held}")


@dataclass(frozen=True)
class Selection:
    """`rows` is None where all are wanted. `on_names` is a condition on `vm`, if that is no column."""

    rows: np.ndarray | None
    columns: tuple[int, ...]
    on_names: Condition | None


def select(table: Table, options: ReadOptions) -> Selection:
    keep: np.ndarray | None = None
    columns = []
    on_names = None
    for condition in conditions(options.where, "--where"):
        index = column_of(table, condition.column)
        if index is None and condition.column.casefold() == "vm":
            on_names = condition
            continue
        if index is None:
            # To Prometheus, a label that is absent is empty.
            if table.labels and condition.wanted == ("",):
                continue
            raise InputError(f"{table.name}: no column {quoted(condition.column)} (--where); {table.listing}")
        tag = read_tag(table, index)
        if tag is None:
            raise InputError(f"{table.name}: --where cannot compare the column {quoted(condition.column)}")
        before = keep
        holds = condition.holds(tag.values)[tag.codes]
        keep = holds if before is None else before & holds
        if not keep.any():
            left = np.unique(tag.codes if before is None else tag.codes[before])
            raise leaves_nothing(table.name, condition, tuple(tag.values[code] for code in left))
        columns.append(index)
    return Selection(None if keep is None or keep.all() else keep, tuple(columns), on_names)
