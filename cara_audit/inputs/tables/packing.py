"""JSON's lists of rows, such as [time, value], and its long lists of plain values.

They become Arrow arrays as soon as they are parsed, which take a tenth of the memory.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from cara_audit.inputs.column_names import ALSO, HEADER_LISTS, KNOWN, STRUCTURE, WRAPPERS, names_of
from cara_audit.inputs.headers import key_of, looks_like_data
from cara_audit.inputs.tables.cells import to_array
from cara_audit.protocol.limits import MAX_VMS

EPOCHS = (5 * 10**8, 5 * 10**9)  # Seconds since 1970, from 1985 to 2128.
MAX_KEYS = 2 * MAX_VMS
WORDS = KNOWN.union(WRAPPERS, STRUCTURE, *ALSO.values())
PLAIN = (str, int, float, bool)
_LONG = 64


@dataclass(frozen=True)
class Values:
    array: pa.Array
    kind: type

    def __len__(self) -> int:
        return len(self.array)


@dataclass(frozen=True)
class Rows:
    """Columns by name, or by position from 1. A `flaw` matters only if these rows are the ones read."""

    columns: dict[str, pa.Array]
    count: int
    dated: bool = False
    flaw: str = ""

    def __len__(self) -> int:
        return self.count


LISTS = frozenset((list, Values, Rows))


def has_role(role: str, keys: Iterable[str]) -> bool:
    return any(key_of(key) in names_of(role) for key in keys)


def size(value: Any) -> int:
    return len(value) if type(value) in LISTS else 0


def item_type(value: Any) -> type | None:
    """What a list holds, going by its first item that is not null."""
    if type(value) is list and value:
        return type(next((item for item in value if item is not None), 0))
    return list if type(value) is Rows else value.kind if type(value) is Values else None


def items(value: Any) -> list[Any]:
    return value.array.to_pylist() if type(value) is Values else value if type(value) is list else []


def are_rows(value: Any) -> bool:
    return type(value) is list and item_type(value) is list and item_type(value[0]) not in (list, dict)


def packed(content: dict[str, Any]) -> dict[str, Any]:
    """The object, with Rows and Values in place of the lists that can be."""
    lists = [value for value in content.values() if type(value) is list and value]
    if all(len(one) <= _LONG and type(one[0]) in PLAIN for one in lists):
        return content
    content = _times_handed_down(content)
    for key in [key for key, value in content.items() if are_rows(value)]:
        rows = content[key]
        header = next((one for one in HEADER_LISTS if _names_items(items(content.get(one)), rows[0])), None)
        content[key] = as_rows(rows, content.pop(header) if header else None, dated=key == "values")
    for key, value in content.items():
        if size(value) > _LONG and type(value) is list and (kind := item_type(value)) in PLAIN:
            content[key] = Values(to_array(value), kind)
    return content


def _times_handed_down(content: dict[str, Any]) -> dict[str, Any]:
    """One list of times beside a list of series, as in {"times": [...], "series": [...]}, serves each."""
    times = [key for key, value in content.items() if item_type(value) in PLAIN and has_role("time", [key])]
    for key, series in content.items() if times else ():
        are_series = all(type(one) is dict and not has_role("time", one) for one in items(series))
        if are_series and any(size(content[times[0]]) in map(size, one.values()) for one in items(series)):
            shared = packed({times[0]: content.pop(times[0])})
            return content | {key: [one | shared for one in series]}
    return content


def _names_items(names: list[Any], row: Any) -> bool:
    """Whether this list names the items of each row, as InfluxDB, Netdata and pandas write one."""
    return item_type(names) in PLAIN and len(set(map(str, names))) == len(names) == size(row)


def as_rows(rows: list[Any], header: list[Any] | None = None, dated: bool = False) -> Rows:
    first = items(rows[0])
    dated = dated or any(map(_is_time, first[:2]))
    names = list(map(str, header or range(1, len(first) + 1)))
    width = len(set(names))
    if not 0 < width == len(names) <= MAX_KEYS:
        return Rows({}, len(rows), dated, f"the first row must have from 1 to {MAX_KEYS:,} different columns")
    if set(map(type, rows)) != {list} or set(map(len, rows)) != {width}:
        odd = next(index for index, row in enumerate(rows, 1) if len(items(row)) != width)
        return Rows({}, len(rows), dated, f"sample {odd:,} is not a list of {width} items")
    return Rows(dict(zip(names, map(to_array, zip(*rows, strict=True)), strict=True)), len(rows), dated)


def position_names(columns: list[pa.Array]) -> list[str] | None:
    """Time comes first, unless only the second looks like it, as in Graphite. Gnocchi adds a period."""
    heads = [column.drop_null()[:16].to_pylist() for column in columns[:2]]
    dated = [bool(head) and all(map(_is_time, head)) for head in heads]
    if len(columns) == 2:
        return ["value", "time"] if dated == [False, True] else ["time", "value"]
    if len(columns) == 3 and dated[0] and len(set(map(str, heads[1]))) == 1:
        return ["time", "period", "value"]
    return None


def _is_time(value: Any) -> bool:
    if isinstance(value, str):
        return looks_like_data(value) and len(value) >= 8 and not value.startswith("0.")
    return type(value) in (int, float) and any(EPOCHS[0] <= value // 1000**n < EPOCHS[1] for n in range(4))
