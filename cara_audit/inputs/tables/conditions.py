"""Conditions such as COLUMN=VALUE, as --where and the options like it take them."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.options import split_condition
from cara_audit.inputs.tables.table import Table
from cara_audit.words import quoted


@dataclass(frozen=True)
class Condition:
    """A value must be one of `wanted`, if there are any, and none of `unwanted`. A star is any text."""

    column: str
    wanted: tuple[str, ...]
    unwanted: tuple[str, ...]

    def holds(self, values: tuple[str, ...]) -> np.ndarray:
        wanted = self.wanted or ("*",)
        return np.array([_fits(one, wanted) and not _fits(one, self.unwanted) for one in values], bool)


def _fits(value: str, patterns: Sequence[str]) -> bool:
    return any(fnmatchcase(value, one.replace("[", "[[]").replace("?", "[?]")) for one in patterns)


def conditions(texts: Sequence[str], flag: str) -> list[Condition]:
    """One for each column that the option `flag` names."""
    values: dict[str, dict[bool, list[str]]] = {}
    for text in texts:
        column, equal, value = split_condition(text, flag)
        values.setdefault(column, {True: [], False: []})[equal].append(value)
    return [Condition(column, tuple(found[True]), tuple(found[False])) for column, found in values.items()]


def column_of(table: Table, name: str) -> int | None:
    if (index := table.numbered(name)) is not None:
        return index
    found = table.named(name)
    if len(found) > 1:
        cause = f"{table.name}: several columns are called {quoted(name)}; give its position"
        raise InputError(cause, code="two-columns", column=name)
    return found[0] if found else None
