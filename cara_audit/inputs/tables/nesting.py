"""From nested JSON to columns.

The records of one level are spread into a column for each key. Then the largest list in them gives the rows
of the next level, with any list that runs parallel to it, and each row inherits the columns above it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from cara_audit.errors import InputError
from cara_audit.inputs.names import Where
from cara_audit.inputs.tables.cells import Packed, joined, packed, to_array
from cara_audit.inputs.tables.table import ALSO, KNOWN, ROLES, check_shape, looks_like_data, simple
from cara_audit.words import quoted

MAX_DEPTH = 32
MAX_KEYS = 2**13
_WRAPPERS = {"data", "result", "results", "items", "series", "meta", "metadata", "links", "status", "hosts"}
_WORDS = KNOWN | _WRAPPERS | {"metric", "labels", "tags", "columns", *chain(*ALSO.values())}
_COLUMN_NAMES = ("columns", "labels", "fields", "header", "headers")
_GUESTS = ("vms", "guests", "instances", "pods", "domains", "virtual_machines", "hosts", "nodes")
_LISTS = (list, Packed)

_Path = tuple[str, ...]
_Level = dict[_Path, list[Any]]


class Key(NamedTuple):
    """`level` counts the lists above a column, and `depth` the objects since; -1 if it had no name."""

    path: _Path
    level: int
    depth: int


@dataclass(frozen=True)
class Frame:
    rows: int
    columns: dict[Key, Callable[[], pa.Array]]
    where: Where


def flatten(records: list[Any], name: str, where: Where, noun: str) -> Frame:
    if records and all(type(row) is list and not isinstance(_first(row), (*_LISTS, dict)) for row in records):
        return _bare_rows(records, name, where)
    frame, level = Frame(len(records), {}, where), 0
    path: _Path = ()
    cells = _Spreader(name).spread(records, path)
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
        first = _first(next(one for one in lists if _length(one)))
        nested = isinstance(first, dict) or isinstance(_first(first), (*_LISTS, dict))
        frame = _deeper(frame, lists, name, "sample" if not nested else noun if level == 1 else "item")
        if nested:
            records = [item for one in lists for item in (_as_list(one) or [None])]
            cells = _Spreader(name).spread(records, path)
            continue
        leaves: dict[_Path, pa.Array]
        if isinstance(first, list):
            arrays = _row_columns(lists, name, frame.where)
            headers = names.get(next(iter(names), ())) or _guessed_names(arrays)
            leaves = {(*path, header): array for header, array in zip(headers, arrays, strict=True)}
        else:
            leaves = {key or ("value",): _end_to_end(cells[key], name) for key in chosen}
        depth = -1 if isinstance(first, list) else 0
        columns = {Key(key, level, depth): partial(_itself, array) for key, array in leaves.items()}
        return Frame(frame.rows, frame.columns | columns, frame.where)


def _itself(array: pa.Array) -> pa.Array:
    return array


def _length(value: Any) -> int:
    return len(value) if isinstance(value, _LISTS) else 0


def _as_list(value: Any) -> list[Any]:
    return value.unpacked() if isinstance(value, Packed) else value if isinstance(value, list) else []


def _first(value: Any) -> Any:
    if isinstance(value, Packed):
        row = [column[0].as_py() for column in value.columns]
        return row if value.width else row[0]
    return next((item for item in value if item is not None), None) if isinstance(value, list) else None


def _has(role: str, keys: Any) -> bool:
    return any(simple(key) in (*ROLES[role], *ALSO.get(role, ())) for key in keys)


class _Spreader:
    """Makes a column of each key of a level's objects, and of the objects within them."""

    def __init__(self, name: str) -> None:
        self._name, self._cells = name, dict[_Path, list[Any]]()

    def spread(self, values: list[Any], path: _Path) -> _Level:
        if len(path) > MAX_DEPTH:
            raise InputError(f"{self._name}: bad JSON (nesting too deep)")
        objects = [value for value in values if type(value) is dict]
        if not objects:
            self._cells[path] = values
        elif _keys_are_data(objects):
            self._cells[path] = [_keyed(value) if type(value) is dict else value for value in values]
        elif len(values) == 1 and _indexed_alike(objects[0]):
            self.spread([{key: list(one.values()) for key, one in objects[0].items()}], path)
        else:
            keys = dict.fromkeys(chain.from_iterable(objects))
            count = len(self._cells) + len(keys)
            if count > MAX_KEYS or len(keys) * len(values) > 2**24 + 16 * sum(map(len, objects)):
                raise InputError(f"{self._name}: {count:,} different keys; these are no records of one table")
            check_shape(self._name, len(values), count)
            if any(type(value) is not dict and value is not None for value in values):
                self._cells[path] = [None if type(value) is dict else value for value in values]
            rows = values if len(objects) == len(values) else [v if type(v) is dict else {} for v in values]
            for key in keys:
                self.spread([row.get(key) for row in rows], (*path, key))
        return self._cells


def _keys_are_data(objects: list[dict[str, Any]]) -> bool:
    """Whether the keys are times or VMs, as in {"1700000000": 0.4} and {"web": {...}, "db": {...}}."""
    one = next((one for one in objects if one), {})
    keys, values = list(islice(one, 64)), list(islice(one.values(), 64))
    if keys and all(map(looks_like_data, keys)):
        return True
    if len(objects) > 1 or len(keys) < 2:
        return False
    known = sum(simple(key) in _WORDS for key in keys)
    if all(isinstance(value, _LISTS) for value in values):
        items = [_first(value) for value in values if len(value)]
        if all(isinstance(item, str) for item in items):
            return not known
        return (
            len(items) > 1 and 2 * known < len(keys) and all(isinstance(item, list | dict) for item in items)
        )
    if 2 * known >= len(keys) or _has("time", keys) or not all(type(value) is dict for value in values):
        return False
    return bool(set.intersection(*map(set, values))) or all(_keys_are_data([value]) for value in values)


def _indexed_alike(one: dict[str, Any]) -> bool:
    """Whether these are columns by row number, as from pandas: {"vm": {"0": "a"}, "load": {"0": 1}}."""
    if len(one) < 2 or not all(type(column) is dict for column in one.values()):
        return False
    first, *rest = map(list, one.values())
    return bool(first) and all(map(str.isdigit, first[:64])) and all(keys == first for keys in rest)


def _keyed(one: dict[str, Any]) -> list[Any]:
    if not any(isinstance(value, (*_LISTS, dict)) for value in one.values()):
        return list(map(list, one.items()))
    return [
        {"key": key, **value}
        if type(value) is dict and not _keys_are_data([value])
        else {"key": key, "value": value}
        for key, value in one.items()
    ]


def _weight(value: Any, depth: int = 0) -> int:
    """About how many values lie within, going by each list's first item."""
    if depth > 8:
        return 1
    if isinstance(value, dict):
        return sum(_weight(item, depth + 1) for item in islice(value.values(), 64))
    return len(value) * _weight(_first(value), depth + 1) if isinstance(value, _LISTS) else 1


def _times_handed_down(cells: _Level) -> _Level:
    """One list of times beside a list of series, as in {"times": [...], "series": [...]}, serves each."""
    lists = {
        key: values[0] for key, values in cells.items() if key and len(values) == 1 and _length(values[0])
    }
    times = [
        key
        for key, one in lists.items()
        if _has("time", key[-1:]) and not isinstance(_first(one), list | dict)
    ]
    for key, series in lists.items() if len(times) == 1 else ():
        first, shared = _first(series), lists[times[0]]
        if type(first) is dict and len(shared) in map(_length, first.values()) and not _has("time", first):
            given = [{**one, times[0][-1]: shared} if type(one) is dict else one for one in series]
            return {**{other: cells[other] for other in cells if other != times[0]}, key: [given]}
    return cells


def _next_lists(cells: _Level, path: _Path, frame: Frame, level: int) -> list[_Path]:
    """The lists that give the next level's rows: none if this level is the table."""
    lists = {key: values for key, values in cells.items() if not {list, Packed}.isdisjoint(map(type, values))}
    own = [key[-1] for key in cells if key and key not in lists]
    if _has("time", own) and _has("load", own):
        return []
    weights = {key: sum(map(_weight, values[:64])) for key, values in lists.items()}
    timed = [key for key, values in lists.items() if _holds_times(key, values)]
    wrapper = frame.rows == 1 and not (_has("vm", own) and _has("host", own))
    open_ended = [
        key
        for key, values in lists.items()
        if any(map(_length, values))
        and (wrapper or key == path or simple(key[-1]) in _GUESTS or (key[-1] == "value" and "key" in own))
    ]
    if wrapper and any(isinstance(_first(lists[key][0]), list | dict) for key in open_ended):
        open_ended = [key for key in open_ended if isinstance(_first(lists[key][0]), list | dict)]
    if not (candidates := timed or open_ended):
        return []
    best = max(candidates, key=weights.__getitem__)
    if isinstance(_first(next(one for one in lists[best] if _length(one))), list | dict):
        return [best]
    lengths = list(map(_length, lists[best]))
    parallel = []
    for key, values in lists.items():
        differ = [i for i, one in enumerate(values) if _length(one) != lengths[i]]
        plain = not any(isinstance(_first(one), list | dict) for one in values)
        if plain and not differ:
            parallel.append(key)
        elif plain and (_has("load", key[-1:]) or type(_first(values[differ[0]])) in (int, float)):
            raise InputError(
                f"{frame.where(differ[0])}: {quoted('.'.join(best))} has {lengths[differ[0]]:,} items and "
                f"{quoted('.'.join(key))} {_length(values[differ[0]]):,}, so they cannot be paired"
            )
    return sorted(parallel, key=lambda key: key != best)


def _holds_times(key: _Path, values: list[Any], depth: int = 0) -> bool:
    """Whether these lists are samples, or hold lists of samples."""
    item = _first(next((one for one in values if _length(one)), None))
    if isinstance(item, dict) and depth < 8:
        inner = _Spreader("").spread([item], ()) if _weight(item) < 2**30 and len(item) < 256 else {}
        names = [key[-1] for key in inner if key]
        if _has("time", names) and any(
            type(v[0]) in (int, float) or _has("load", k[-1:]) for k, v in inner.items()
        ):
            return True
        return any(_holds_times(key, one, depth + 1) for key, one in inner.items())
    if isinstance(item, list):
        return any(map(_is_time, item[:2])) or key[-1:] == ("values",)
    return item is not None and _has("time", key[-1:])


def _is_time(value: Any) -> bool:
    if isinstance(value, str):
        return looks_like_data(value) and len(value) >= 8 and not value.startswith("0.")
    return type(value) in (int, float) and any(5e8 <= value / 1000**power < 5e9 for power in range(4))


def _column_names(cells: _Level, chosen: list[_Path]) -> dict[_Path, list[str]]:
    """The list that names the items of each row, as InfluxDB, Netdata and pandas write one."""
    row = _first(next((one for one in cells[chosen[0]] if _length(one)), None)) if chosen else None
    for key, values in cells.items() if isinstance(row, list) else ():
        names = _as_list(values[0])
        if key and key[-1] in _COLUMN_NAMES and len(set(map(str, names))) == len(names) == _length(row):
            if any(one is not None and _as_list(one) != names for one in values):
                return {}
            return {key: list(map(str, names))}
    return {}


def _plain(cells: _Level, used: Sequence[_Path], name: str) -> _Level:
    """The other columns. A list of names and values, like CloudWatch's dimensions, counts as an object."""
    plain: _Level = {}
    for key, values in cells.items():
        if key in used or all(value is None for value in values):
            continue
        if not any(isinstance(_first(value), list | dict) for value in values):
            plain[key] = values
            continue
        pairs = [dict(filter(None, map(_pair, _as_list(value)))) for value in values]
        plain |= _Spreader(name).spread(pairs, key) if any(pairs) else {}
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
    counts = np.maximum(np.fromiter(map(_length, lists), np.int64, len(lists)), 1)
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
            one.columns[0] if isinstance(one, Packed) else to_array(_as_list(one) or [None], name)
            for one in lists
        ]
    )


def _row_columns(lists: list[Any], name: str, where: Where) -> list[pa.Array]:
    """The columns of lists of rows, such as [time, value]."""
    width, parts, done = len(_first(next(one for one in lists if _length(one)))), [], 0
    if not 0 < width <= MAX_KEYS:
        raise InputError(f"{where(0)}: a row of {width:,} items; from 1 to {MAX_KEYS:,} are read")
    for one in lists:
        if isinstance(one, Packed) and one.width == width:
            parts.append(one.columns)
        else:
            rows = _as_list(one) or [[None] * width]
            for index, row in enumerate(rows):
                if type(row) is not list or len(row) != width:
                    raise InputError(f"{where(done + index)}: expected a list of {width} items")
            parts.append(tuple(to_array(list(column), name) for column in zip(*rows, strict=True)))
        done += len(parts[-1][0])
    return [joined(list(column)) for column in zip(*parts, strict=True)]


def _guessed_names(columns: list[pa.Array]) -> list[str]:
    """Time comes first, unless only the second looks like it, as in Graphite. Gnocchi adds a period."""
    heads = [column.drop_null()[:16].to_pylist() for column in columns[:2]]
    rising = [bool(head) and all(map(_is_time, head)) for head in heads]
    if len(columns) == 2:
        return ["value", "time"] if rising == [False, True] else ["time", "value"]
    if len(columns) == 3 and rising[0] and len(set(map(str, heads[1]))) == 1:
        return ["time", "period", "value"]
    return [str(number + 1) for number in range(len(columns))]


def _bare_rows(rows: list[list[Any]], name: str, where: Where) -> Frame:
    """A list of lists, whose first may be a header."""
    header = rows[0]
    named = (
        len(rows) > 1
        and all(type(cell) is str for cell in header)
        and not _WORDS.isdisjoint(map(simple, header))
    )

    def place(row: int) -> str:
        return where(row + named)

    if not header:
        raise InputError(f"{where(0)}: the row is empty")
    columns = _row_columns([packed(rows[named:])], name, place)
    if not named:
        dated = len(columns) in (2, 3) and any(map(_is_time, header[:2]))
        header = _guessed_names(columns) if dated else [str(number + 1) for number in range(len(columns))]
    if len(set(header)) != len(columns):
        raise InputError(f"{where(0)}: the header repeats a name, or is not as long as the rows")
    keys = [Key((cell,), 0, -1) for cell in header]
    return Frame(
        len(rows) - named, {k: partial(_itself, c) for k, c in zip(keys, columns, strict=True)}, place
    )
