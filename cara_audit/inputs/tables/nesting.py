"""From nested JSON to columns.

The records of one level are spread into a column for each key. Then the largest list in them gives the rows
of the next level, with any list that runs parallel to it, and each row inherits the columns above it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from cara_audit.errors import InputError
from cara_audit.inputs.names import Where
from cara_audit.inputs.tables.cells import (
    LISTS,
    Packed,
    as_list,
    first_item,
    joined,
    length,
    packed,
    to_array,
)
from cara_audit.inputs.tables.objects import MAX_DEPTH, WORDS, KeyPath, Level, Spreader, has_role
from cara_audit.inputs.tables.pairs import guessed_names, is_time, row_columns
from cara_audit.inputs.tables.table import check_shape, simple
from cara_audit.words import quoted

_COLUMN_NAMES = ("columns", "labels", "fields", "header", "headers")
_GUESTS = ("vms", "guests", "instances", "pods", "domains", "virtual_machines", "hosts", "nodes")


class Key(NamedTuple):
    """`level` counts the lists above a column, and `depth` the objects since; -1 if it had no name."""

    path: KeyPath
    level: int
    depth: int


@dataclass(frozen=True)
class Frame:
    rows: int
    columns: dict[Key, Callable[[], pa.Array]]
    where: Where


def flatten(records: list[Any], name: str, where: Where, noun: str) -> Frame:
    if records and all(
        type(row) is list and not isinstance(first_item(row), (*LISTS, dict)) for row in records
    ):
        return _bare_rows(records, name, where)
    frame, level = Frame(len(records), {}, where), 0
    path: KeyPath = ()
    cells = Spreader(name).spread(records, path)
    while True:
        cells = _times_handed_down(cells)
        chosen = _next_lists(cells, path, frame, level)
        names = _column_names(cells, chosen)
        columns = dict(frame.columns)
        for key, values in _plain(cells, [*chosen, *names], name).items():
            depth = max(len(key) - len(path) - 1, 0)
            columns[Key(key or ("value",), level, depth)] = partial(_itself, to_array(values, name))
        frame = Frame(frame.rows, columns, frame.where)
        if not chosen:
            return frame
        level += 1
        if level > MAX_DEPTH:
            raise InputError(f"{name}: bad JSON (nesting too deep)")
        lists, path = cells[chosen[0]], chosen[0]
        first = first_item(next(one for one in lists if length(one)))
        nested = isinstance(first, dict) or isinstance(first_item(first), (*LISTS, dict))
        frame = _deeper(frame, lists, name, "sample" if not nested else noun if level == 1 else "item")
        if nested:
            records = [item for one in lists for item in (as_list(one) or [None])]
            cells = Spreader(name).spread(records, path)
            continue
        leaves: dict[KeyPath, pa.Array]
        if isinstance(first, list):
            arrays = row_columns(lists, name, frame.where)
            headers = names.get(next(iter(names), ())) or guessed_names(arrays)
            leaves = {(*path, header): array for header, array in zip(headers, arrays, strict=True)}
        else:
            leaves = {key or ("value",): _end_to_end(cells[key], name) for key in chosen}
        depth = -1 if isinstance(first, list) else 0
        columns = {Key(key, level, depth): partial(_itself, array) for key, array in leaves.items()}
        return Frame(frame.rows, frame.columns | columns, frame.where)


def _itself(array: pa.Array) -> pa.Array:
    return array


def _weight(value: Any, depth: int = 0) -> int:
    """About how many values lie within, going by each list's first item."""
    if depth > 8:
        return 1
    if isinstance(value, dict):
        return sum(_weight(item, depth + 1) for item in islice(value.values(), 64))
    return len(value) * _weight(first_item(value), depth + 1) if isinstance(value, LISTS) else 1


def _times_handed_down(cells: Level) -> Level:
    """One list of times beside a list of series, as in {"times": [...], "series": [...]}, serves each."""
    lists = {
        key: values[0] for key, values in cells.items() if key and len(values) == 1 and length(values[0])
    }
    times = [
        key
        for key, one in lists.items()
        if has_role("time", key[-1:]) and not isinstance(first_item(one), list | dict)
    ]
    for key, series in lists.items() if len(times) == 1 else ():
        first, shared = first_item(series), lists[times[0]]
        if type(first) is dict and len(shared) in map(length, first.values()) and not has_role("time", first):
            given = [{**one, times[0][-1]: shared} if type(one) is dict else one for one in series]
            return {**{other: cells[other] for other in cells if other != times[0]}, key: [given]}
    return cells


def _next_lists(cells: Level, path: KeyPath, frame: Frame, level: int) -> list[KeyPath]:
    """The lists that give the next level's rows: none if this level is the table."""
    lists = {key: values for key, values in cells.items() if not {list, Packed}.isdisjoint(map(type, values))}
    own = [key[-1] for key in cells if key and key not in lists]
    if has_role("time", own) and has_role("load", own):
        return []
    weights = {key: sum(map(_weight, values[:64])) for key, values in lists.items()}
    timed = [key for key, values in lists.items() if _holds_times(key, values)]
    wrapper = frame.rows == 1 and not (has_role("vm", own) and has_role("host", own))
    open_ended = [
        key
        for key, values in lists.items()
        if any(map(length, values))
        and (wrapper or key == path or simple(key[-1]) in _GUESTS or (key[-1] == "value" and "key" in own))
    ]
    if wrapper and any(isinstance(first_item(lists[key][0]), list | dict) for key in open_ended):
        open_ended = [key for key in open_ended if isinstance(first_item(lists[key][0]), list | dict)]
    if not (candidates := timed or open_ended):
        return []
    best = max(candidates, key=weights.__getitem__)
    if isinstance(first_item(next(one for one in lists[best] if length(one))), list | dict):
        return [best]
    lengths = list(map(length, lists[best]))
    parallel = []
    for key, values in lists.items():
        differ = [i for i, one in enumerate(values) if length(one) != lengths[i]]
        plain = not any(isinstance(first_item(one), list | dict) for one in values)
        if plain and not differ:
            parallel.append(key)
        elif plain and (has_role("load", key[-1:]) or type(first_item(values[differ[0]])) in (int, float)):
            raise InputError(
                f"{frame.where(differ[0])}: {quoted('.'.join(best))} has {lengths[differ[0]]:,} items and "
                f"{quoted('.'.join(key))} {length(values[differ[0]]):,}, so they cannot be paired"
            )
    return sorted(parallel, key=lambda key: key != best)


def _holds_times(key: KeyPath, values: list[Any], depth: int = 0) -> bool:
    """Whether these lists are samples, or hold lists of samples."""
    item = first_item(next((one for one in values if length(one)), None))
    if isinstance(item, dict) and depth < 8:
        inner = Spreader("").spread([item], ()) if _weight(item) < 2**30 and len(item) < 256 else {}
        names = [key[-1] for key in inner if key]
        if has_role("time", names) and any(
            type(v[0]) in (int, float) or has_role("load", k[-1:]) for k, v in inner.items()
        ):
            return True
        return any(_holds_times(key, one, depth + 1) for key, one in inner.items())
    if isinstance(item, list):
        return any(map(is_time, item[:2])) or key[-1:] == ("values",)
    return item is not None and has_role("time", key[-1:])


def _column_names(cells: Level, chosen: list[KeyPath]) -> dict[KeyPath, list[str]]:
    """The list that names the items of each row, as InfluxDB, Netdata and pandas write one."""
    row = first_item(next((one for one in cells[chosen[0]] if length(one)), None)) if chosen else None
    for key, values in cells.items() if isinstance(row, list) else ():
        names = as_list(values[0])
        if key and key[-1] in _COLUMN_NAMES and len(set(map(str, names))) == len(names) == length(row):
            if any(one is not None and as_list(one) != names for one in values):
                return {}
            return {key: list(map(str, names))}
    return {}


def _plain(cells: Level, used: Sequence[KeyPath], name: str) -> Level:
    """The other columns. A list of names and values, like CloudWatch's dimensions, counts as an object."""
    plain: Level = {}
    for key, values in cells.items():
        if key in used or all(value is None for value in values):
            continue
        if not any(isinstance(first_item(value), list | dict) for value in values):
            plain[key] = values
            continue
        pairs = [dict(filter(None, map(_pair, as_list(value)))) for value in values]
        plain |= Spreader(name).spread(pairs, key) if any(pairs) else {}
    return plain


def _pair(item: Any) -> tuple[str, Any] | None:
    fields = (
        {key.lower(): value for key, value in item.items()} if type(item) is dict and len(item) == 2 else {}
    )
    label = fields.get("name", fields.get("key", fields.get("tag")))
    label = label.get("value") if isinstance(label, dict) else label
    return (label, fields["value"]) if isinstance(label, str) and "value" in fields else None


def _deeper(frame: Frame, lists: list[Any], name: str, noun: str) -> Frame:
    """A row for each item. An empty list keeps one, so that its VM or its host is not lost."""
    counts = np.maximum(np.fromiter(map(length, lists), np.int64, len(lists)), 1)
    rows, starts = int(counts.sum()), np.cumsum(counts) - counts
    check_shape(name, rows, 1)

    def inherited(read: Callable[[], pa.Array]) -> pa.Array:
        above, parents = read(), np.repeat(np.arange(len(counts), dtype=np.int32), counts)
        if pa.types.is_string(above.type):
            above = above.dictionary_encode()
        return above.take(parents)

    def where(row: int) -> str:
        parent = int(np.searchsorted(starts, row, "right")) - 1
        above = name if len(counts) == 1 and noun != "sample" else frame.where(parent)
        return f"{above}, {noun} {row - starts[parent] + 1}"

    return Frame(rows, {key: partial(inherited, read) for key, read in frame.columns.items()}, where)


def _end_to_end(lists: list[Any], name: str) -> pa.Array:
    return joined(
        [
            one.columns[0] if isinstance(one, Packed) else to_array(as_list(one) or [None], name)
            for one in lists
        ]
    )


def _bare_rows(rows: list[list[Any]], name: str, where: Where) -> Frame:
    """A list of lists, whose first may be a header."""
    header = rows[0]
    named = (
        len(rows) > 1
        and all(type(cell) is str for cell in header)
        and not WORDS.isdisjoint(map(simple, header))
    )

    def place(row: int) -> str:
        return where(row + named)

    if not header:
        raise InputError(f"{where(0)}: the row is empty")
    columns = row_columns([packed(rows[named:])], name, place)
    if not named:
        dated = len(columns) in (2, 3) and any(map(is_time, header[:2]))
        header = guessed_names(columns) if dated else [str(number + 1) for number in range(len(columns))]
    if len(set(header)) != len(columns):
        raise InputError(f"{where(0)}: the header repeats a name, or is not as long as the rows")
    keys = [Key((cell,), 0, -1) for cell in header]
    return Frame(
        len(rows) - named, {k: partial(_itself, c) for k, c in zip(keys, columns, strict=True)}, place
    )
