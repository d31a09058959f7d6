"""From nested JSON to columns.

The records of one level are spread into a column for each key. Then the largest list in them gives the rows
of the next level, with any list that runs parallel to it, and each row inherits the columns above it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from cara_audit.errors import InputError
from cara_audit.inputs.column_names import GUESTS_OR_HOSTS, HEADER_LISTS, MEMBER_LISTS
from cara_audit.inputs.headers import key_of
from cara_audit.inputs.names import Where
from cara_audit.inputs.tables.cells import (
    LISTS,
    Packed,
    as_list,
    first_item,
    first_of,
    is_nested,
    joined,
    length,
    packed,
    to_array,
)
from cara_audit.inputs.tables.objects import MAX_DEPTH, WORDS, KeyPath, Level, Spreader, has_role
from cara_audit.inputs.tables.pairs import guessed_names, is_time, row_columns
from cara_audit.inputs.tables.table import check_shape
from cara_audit.words import quoted

_SAMPLE = 64  # values that stand for all
_DEEPEST = 8  # levels that are looked into, to choose a list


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
    if records and all(type(row) is list and not is_nested(row) for row in records):
        return _bare_rows(records, name, where)
    frame = Frame(len(records), {}, where)
    path: KeyPath = ()
    for level in range(MAX_DEPTH + 1):
        cells = _times_handed_down(Spreader(name).spread(records, path))
        chosen = _next_lists(cells, path, frame)
        names = _column_names(cells, chosen)
        for key, values in _plain(cells, [*chosen, *names], name).items():
            depth = max(len(key) - len(path) - 1, 0)
            frame.columns[Key(key or ("value",), level, depth)] = _given(to_array(values, name))
        if not chosen:
            return frame
        path = chosen[0]
        first = first_of(cells[path])
        if not (isinstance(first, dict) or is_nested(first)):
            frame = _deeper(frame, cells[path], name, "sample")
            for key, array in _samples(cells, chosen, names, name, frame.where).items():
                frame.columns[Key(key, level + 1, -1 if isinstance(first, list) else 0)] = _given(array)
            return frame
        frame = _deeper(frame, cells[path], name, "item" if level else noun)
        records = [item for one in cells[path] for item in (as_list(one) or [None])]
    raise InputError(f"{name}: bad JSON (nesting too deep)")


def _samples(
    cells: Level, chosen: list[KeyPath], names: dict[KeyPath, list[str]], name: str, where: Where
) -> dict[KeyPath, pa.Array]:
    """The columns of the innermost lists, which hold rows, or plain values side by side."""
    path = chosen[0]
    if not isinstance(first_of(cells[path]), list):
        return {key or ("value",): _end_to_end(cells[key], name) for key in chosen}
    arrays = row_columns(cells[path], name, where)
    headers = next(iter(names.values()), None) or guessed_names(arrays)
    return {(*path, header): array for header, array in zip(headers, arrays, strict=True)}


def _given(array: pa.Array) -> Callable[[], pa.Array]:
    return lambda: array


def _weight(value: Any, depth: int = 0) -> int:
    """About how many values lie within, going by each list's first item."""
    if depth > _DEEPEST:
        return 1
    if isinstance(value, dict):
        return sum(_weight(item, depth + 1) for item in islice(value.values(), _SAMPLE))
    return len(value) * _weight(first_item(value), depth + 1) if isinstance(value, LISTS) else 1


def _times_handed_down(cells: Level) -> Level:
    """One list of times beside a list of series, as in {"times": [...], "series": [...]}, serves each."""
    lists = {
        key: values[0] for key, values in cells.items() if key and len(values) == 1 and length(values[0])
    }
    times = [key for key, one in lists.items() if has_role("time", key[-1:]) and not is_nested(one)]
    if len(times) != 1:
        return cells
    shared = lists[times[0]]
    for key, series in lists.items():
        first = first_item(series)
        if type(first) is dict and len(shared) in map(length, first.values()) and not has_role("time", first):
            given = [{**one, times[0][-1]: shared} if type(one) is dict else one for one in series]
            return {**{other: cells[other] for other in cells if other != times[0]}, key: [given]}
    return cells


def _next_lists(cells: Level, path: KeyPath, frame: Frame) -> list[KeyPath]:
    """The lists that give the next level's rows: none if this level is the table."""
    lists = {key: values for key, values in cells.items() if not {list, Packed}.isdisjoint(map(type, values))}
    own = [key[-1] for key in cells if key and key not in lists]
    if has_role("time", own) and has_role("load", own):
        return []
    candidates = [key for key, values in lists.items() if _holds_times(key, values)]
    candidates = candidates or _lists_of_members(cells, lists, path, frame.rows)
    if not candidates:
        return []
    best = max(candidates, key=lambda key: sum(map(_weight, lists[key][:_SAMPLE])))
    if isinstance(first_of(lists[best]), list | dict):
        return [best]
    return sorted(_parallel(lists, best, frame.where), key=lambda key: key != best)


def _lists_of_members(cells: Level, lists: Level, path: KeyPath, rows: int) -> list[KeyPath]:
    """Of the `lists` among a level's `cells`, those that hold what their records consist of."""
    own = {key[-1]: values for key, values in cells.items() if key and key not in lists}
    filled = [key for key, values in lists.items() if any(map(length, values))]
    named = [
        key
        for key in filled
        if key == path or key_of(key[-1]) in MEMBER_LISTS or (key[-1] == "value" and "key" in own)
    ]
    if _are_hosts(own, path):
        servers = [key for key in filled if key[-1:] == (GUESTS_OR_HOSTS,) and len(key) == len(path) + 1]
        if found := named or servers or [key for key in filled if _is_vm(first_of(lists[key]))]:
            return found
    if rows == 1 and not (has_role("vm", own) and has_role("host", own)):  # A mere wrapper.
        return [key for key in filled if is_nested(lists[key][0])] or filled
    return named


def _are_hosts(own: dict[str, list[Any]], path: KeyPath) -> bool:
    """Whether the records are in a list of hosts, or each names another host and none a VM."""
    if path and has_role("host", [path[-1].removesuffix("s")]) and key_of(path[-1]) != GUESTS_OR_HOSTS:
        return True
    hosts = [values for key, values in own.items() if has_role("host", [key])]
    return not has_role("vm", own) and any(len(set(map(str, values))) == len(values) for values in hosts)


def _is_vm(item: Any) -> bool:
    return isinstance(item, dict) and has_role("vm", item) and _pair(item) is None


def _parallel(lists: Level, best: KeyPath, where: Where) -> Iterator[KeyPath]:
    """The lists of plain values that are as long as `best`. Numbers of another length are refused."""
    lengths = list(map(length, lists[best]))
    for key, values in lists.items():
        if any(map(is_nested, values)):
            continue
        odd = next((row for row, one in enumerate(values) if length(one) != lengths[row]), None)
        if odd is None:
            yield key
        elif has_role("load", key[-1:]) or type(first_item(values[odd])) in (int, float):
            raise InputError(
                f"{where(odd)}: {quoted('.'.join(best))} has {lengths[odd]:,} items and "
                f"{quoted('.'.join(key))} {length(values[odd]):,}, so they cannot be paired"
            )


def _holds_times(key: KeyPath, values: list[Any], depth: int = 0) -> bool:
    """Whether these lists are samples, or hold lists of samples."""
    item = first_of(values)
    if isinstance(item, dict) and depth < _DEEPEST:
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
    row = first_of(cells[chosen[0]]) if chosen else None
    if not isinstance(row, list):
        return {}
    for key, values in cells.items():
        names = as_list(values[0])
        if key and key[-1] in HEADER_LISTS and len(set(map(str, names))) == len(names) == length(row):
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
        if not any(map(is_nested, values)):
            plain[key] = values
            continue
        pairs = [dict(filter(None, map(_pair, as_list(value)))) for value in values]
        if any(pairs):
            plain |= Spreader(name).spread(pairs, key)
    return plain


def _pair(item: Any) -> tuple[str, Any] | None:
    if type(item) is not dict or len(item) != 2:
        return None
    fields = {key.lower(): value for key, value in item.items()}
    label = fields.get("name", fields.get("key", fields.get("tag")))
    label = label.get("value") if isinstance(label, dict) else label
    return (label, fields["value"]) if isinstance(label, str) and "value" in fields else None


def _deeper(frame: Frame, lists: list[Any], name: str, noun: str) -> Frame:
    """A row for each item. An empty list keeps one, so that its VM or its host is not lost."""
    counts = np.maximum(np.fromiter(map(length, lists), np.int64, len(lists)), 1)
    rows = int(counts.sum())
    starts = np.cumsum(counts) - counts
    check_shape(name, rows, 1)

    def inherited(read: Callable[[], pa.Array]) -> pa.Array:
        above = read()
        if pa.types.is_string(above.type):
            above = above.dictionary_encode()
        return above.take(np.repeat(np.arange(len(counts), dtype=np.int32), counts))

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
        and not WORDS.isdisjoint(map(key_of, header))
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
    return Frame(len(rows) - named, {k: _given(c) for k, c in zip(keys, columns, strict=True)}, place)
