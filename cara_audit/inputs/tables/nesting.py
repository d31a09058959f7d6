"""From nested JSON to columns.

The records of one level are spread into a column for each key. One list in them gives the rows of the next
level, with any list that runs beside it, and each row inherits the columns above it.
"""

from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from cara_audit.errors import InputError
from cara_audit.inputs.column_names import GUESTS_OR_HOSTS, MEMBER_LISTS
from cara_audit.inputs.headers import key_of
from cara_audit.inputs.names import Where
from cara_audit.inputs.tables.answers import refuse_partial
from cara_audit.inputs.tables.cells import joined, to_array
from cara_audit.inputs.tables.objects import MAX_DEPTH, SAMPLE, KeyPath, Level, as_labels, spread
from cara_audit.inputs.tables.packing import (
    LISTS,
    Rows,
    Values,
    has_role,
    item_type,
    items,
    position_names,
    size,
)
from cara_audit.inputs.tables.table import check_shape
from cara_audit.words import quoted


class Key(NamedTuple):
    """`level` counts the lists above a column, and `depth` the objects since; -1 for an item of a row."""

    path: KeyPath
    level: int
    depth: int


@dataclass
class Frame:
    """Each column is held once, at its own level. `counts` says how many rows of the next each row has."""

    name: str
    place: Where
    noun: str
    rows: int
    columns: dict[Key, pa.Array] = field(default_factory=dict)
    counts: list[tuple[str, np.ndarray]] = field(default_factory=list)

    def cells(self, key: Key) -> pa.Array:
        if key not in self.columns:
            return pa.nulls(self.rows)
        column = self.columns[key]
        for _, counts in self.counts[key.level :]:
            column = column.dictionary_encode() if pa.types.is_string(column.type) else column
            column = column.take(np.repeat(np.arange(len(counts), dtype=np.int32), counts))
        return column

    def where(self, row: int) -> str:
        below = ""
        for noun, counts in reversed(self.counts):
            parent = int(np.searchsorted(np.cumsum(counts), row, "right"))
            below = f", {noun} {row - counts[:parent].sum() + 1}{below}"
            if len(counts) == 1:
                return self.name + below
            row = parent
        return self.place(row) + below

    def fill(self, records: list[Any], path: KeyPath = ()) -> None:
        cells = spread(records, path, self.name)
        chosen = _list_to_open(cells, path)
        lists = [] if chosen is None else cells.pop(chosen)
        beside = {} if chosen is None or _are_nested(lists) else self._beside(cells, chosen, lists)
        for key in [key for key, values in cells.items() if _are_nested(values)]:
            cells |= spread(list(map(as_labels, cells.pop(key))), key, self.name)
        for key, values in cells.items():
            if key not in beside and any(value is not None for value in values):
                refuse_partial(key[-1] if len(key) == len(path) + 1 else "", values, self.where)
                column = to_array([items(one) if type(one) is Values else one for one in values])
                self._add(key, max(len(key) - len(path) - 1, 0), column)
        if chosen is None:
            return
        if beside:
            self._open(lists, "sample")
            for key, values in beside.items():
                parts = [
                    one.array if type(one) is Values else to_array(items(one) or [None]) for one in values
                ]
                self._add(key, 0, joined(parts))
        elif Rows in map(type, lists):
            self._add_rows(lists, chosen)
        else:
            self._open(lists, self.noun if len(lists) == 1 else "item")
            self.fill([item for one in lists for item in items(one) or [None]], chosen)

    def _add(self, path: KeyPath, depth: int, column: pa.Array) -> None:
        self.columns[Key(path or ("value",), len(self.counts), depth)] = column

    def _open(self, lists: list[Any], noun: str) -> None:
        """An empty list keeps one row, so that its VM or its host is not lost."""
        counts = np.maximum(np.fromiter(map(size, lists), np.int64), 1)
        self.counts.append((noun, counts))
        self.rows = int(counts.sum())
        check_shape(self.name, self.rows, 1)
        if len(self.counts) > MAX_DEPTH:
            raise RecursionError

    def _beside(self, cells: Level, chosen: KeyPath, lists: list[Any]) -> Level:
        """The lists of plain values that are as long as the chosen. Numbers of another length are refused."""
        found = {chosen: lists}
        for key, values in cells.items():
            if LISTS.isdisjoint(map(type, values)) or _are_nested(values):
                continue
            odd = next((row for row, one in enumerate(values) if size(one) != size(lists[row])), None)
            if odd is None:
                found[key] = values
            elif has_role("load", key[-1:]) or item_type(values[odd]) in (int, float):
                one, other = quoted(".".join(chosen)), quoted(".".join(key))
                cause = f"{one} has {size(lists[odd]):,} items and {other} {size(values[odd]):,}"
                raise InputError(f"{self.where(odd)}: {cause}, so they cannot be paired", code="uneven-lists")
        return found

    def _add_rows(self, lists: list[Any], path: KeyPath) -> None:
        parts = [one if type(one) is Rows else Rows({}, 1) for one in lists]
        names = list(dict.fromkeys(chain.from_iterable(part.columns for part in parts)))
        for row, part in enumerate(parts):
            is_narrow = len(part.columns) < len(names) and ("1" in names or not part.columns)
            if part.flaw or (is_narrow and size(lists[row])):
                cause = part.flaw or "its samples lack items that others have"
                raise InputError(f"{self.where(row)}: {cause}", code="uneven-lists")
        self._open(lists, "sample")
        columns = [
            joined([part.columns.get(name) or pa.nulls(len(part)) for part in parts]) for name in names
        ]
        if names[0] == "1" and (path or parts[0].dated):
            names = position_names(columns) or names
        for name, column in zip(names, columns, strict=True):
            self._add((*path, name), -1, column)


def _are_nested(values: list[Any]) -> bool:
    return not (LISTS.isdisjoint(map(type, values)) or {list, dict}.isdisjoint(map(item_type, values)))


def _list_to_open(cells: Level, path: KeyPath) -> KeyPath | None:
    """The list with the most samples, or else one of what these records consist of."""
    lists = {key: values for key, values in cells.items() if not LISTS.isdisjoint(map(type, values))}
    own = {key[-1]: values for key, values in cells.items() if key and key not in lists}
    if has_role("time", own) and has_role("load", own):
        return None
    first = {key: one for key, values in lists.items() if (one := next(filter(size, values), None))}
    found = [key for key, one in first.items() if _holds_samples(key, one)]
    named = [key for key in first if key == path or key_of(key[-1]) in MEMBER_LISTS]
    named += [key for key in first if key[-1:] == ("value",) and "key" in own]
    if not found and _are_hosts(own, path):
        found = named or [key for key in first if key == (*path, GUESTS_OR_HOSTS)]
        found = found or [key for key, one in first.items() if _are_vms(one)]
    if not found and not (has_role("vm", own) and has_role("host", own)):
        wrapped = [key for key in first if len(lists[key]) == 1]
        found = [key for key in wrapped if _are_nested(lists[key])] or wrapped
    return max(found or named, key=lambda key: sum(map(_weight, lists[key][:SAMPLE])), default=None)


def _are_vms(value: Any) -> bool:
    return item_type(value) is dict and has_role("vm", value[0] or ()) and not as_labels(value[:1])


def _are_hosts(own: dict[str, list[Any]], path: KeyPath) -> bool:
    """Whether the records are in a list of hosts, or each names another host and none a VM."""
    if path and has_role("host", [path[-1].removesuffix("s")]) and key_of(path[-1]) != GUESTS_OR_HOSTS:
        return True
    hosts = [values for key, values in own.items() if has_role("host", [key])]
    return not has_role("vm", own) and any(len(set(map(str, values))) == len(values) for values in hosts)


def _holds_samples(key: KeyPath, value: Any) -> bool:
    """Whether this is a list of samples, or holds one, going by each list's first item."""
    if type(value) is Rows:
        return value.dated
    if item_type(value) is not dict:
        return size(value) > 0 and has_role("time", key[-1:])
    inner = {path: one for path, (one,) in spread([next(filter(None, value), {})], (), "JSON").items()}
    names = [path[-1] for path in inner if path]
    has_load = has_role("load", names) or not {int, float}.isdisjoint(map(type, inner.values()))
    return (has_load and has_role("time", names)) or any(map(_holds_samples, inner, inner.values()))


def _weight(value: Any) -> int:
    """About how many values lie within."""
    if type(value) is dict:
        return sum(map(_weight, islice(value.values(), SAMPLE)))
    if type(value) is list and value:
        return len(value) * _weight(value[0])
    return len(value) * max(len(value.columns), 1) if type(value) is Rows else size(value) or 1
