"""`--where`: the rows, or the series, that are wanted."""

import re
from dataclasses import dataclass

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.names import natural
from cara_audit.inputs.options import ReadOptions, split_condition
from cara_audit.inputs.series.columns import read_tag
from cara_audit.inputs.tables.table import Table
from cara_audit.words import quoted, some


class NothingSelectedError(InputError):
    """No row of a file is wanted. In a folder, another file may have some."""


@dataclass(frozen=True)
class Condition:
    """A value must be one of `wanted`, if there are any, and none of `unwanted`. A star is any text."""

    column: str
    wanted: tuple[str, ...]
    unwanted: tuple[str, ...]

    def holds(self, values: tuple[str, ...]) -> np.ndarray:
        return np.array(
            [
                (not self.wanted or any(_fits(value, one) for one in self.wanted))
                and not any(_fits(value, one) for one in self.unwanted)
                for value in values
            ],
            bool,
        )

    def leaves_nothing(self, name: str, values: tuple[str, ...]) -> NothingSelectedError:
        return NothingSelectedError(
            f"{name}: --where leaves no row; {quoted(self.column)} holds {some(natural(values), 12)}"
        )


def _fits(value: str, pattern: str) -> bool:
    first, *rest = pattern.split("*")
    if not rest or not value.startswith(first):
        return value == pattern
    position = len(first)
    for piece in rest[:-1]:
        if (position := value.find(piece, position)) < 0:
            return False
        position += len(piece)
    return value[position:].endswith(rest[-1])


def conditions(options: ReadOptions) -> list[Condition]:
    parts = list(map(split_condition, options.where))
    return [
        Condition(
            column,
            *(
                tuple(value for name, equal, value in parts if (name, equal) == (column, sign))
                for sign in (True, False)
            ),
        )
        for column in dict.fromkeys(name for name, _, _ in parts)
    ]


def column_of(table: Table, name: str) -> int | None:
    if re.fullmatch("[0-9]{1,6}", name) and 1 <= int(name) <= len(table.headers):
        return int(name) - 1
    found = table.named(name)
    if len(found) > 1:
        raise InputError(f"{table.name}: several columns are called {quoted(name)}; give its position")
    return found[0] if found else None


@dataclass(frozen=True)
class Selection:
    """`rows` is None where all are wanted. `on_names` is a condition on `vm`, if that is no column."""

    rows: np.ndarray | None
    columns: tuple[int, ...]
    on_names: Condition | None


def select(table: Table, options: ReadOptions) -> Selection:
    keep: np.ndarray | None = None
    columns, on_names = [], None
    for condition in conditions(options):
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
        before, holds = keep, condition.holds(tag.values)[tag.codes]
        keep = holds if before is None else before & holds
        if not keep.any():
            left = np.unique(tag.codes if before is None else tag.codes[before])
            raise condition.leaves_nothing(table.name, tuple(tag.values[code] for code in left))
        columns.append(index)
    return Selection(None if keep is None or keep.all() else keep, tuple(columns), on_names)
