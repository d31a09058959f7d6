"""JSON rows whose items have no names, such as [time, value]."""

from typing import Any

import pyarrow as pa

from cara_audit.errors import InputError
from cara_audit.inputs.headers import looks_like_data
from cara_audit.inputs.names import Where
from cara_audit.inputs.tables.cells import Packed, as_list, first_of, joined, to_array
from cara_audit.inputs.tables.objects import MAX_KEYS

EPOCHS = (5 * 10**8, 5 * 10**9)  # Seconds since 1970, from 1985 to 2128.


def is_time(value: Any) -> bool:
    if isinstance(value, str):
        return looks_like_data(value) and len(value) >= 8 and not value.startswith("0.")
    return type(value) in (int, float) and any(
        EPOCHS[0] <= value // 1000**power < EPOCHS[1] for power in range(4)
    )


def row_columns(lists: list[Any], name: str, where: Where) -> list[pa.Array]:
    """The columns of lists of rows, such as [time, value]."""
    width = len(first_of(lists))
    parts = []
    done = 0
    if not 0 < width <= MAX_KEYS:
        raise InputError(f"{where(0)}: a row of {width:,} items; from 1 to {MAX_KEYS:,} are read")
    for one in lists:
        if isinstance(one, Packed) and one.width == width:
            parts.append(one.columns)
        else:
            rows = as_list(one) or [[None] * width]
            for index, row in enumerate(rows):
                if type(row) is not list or len(row) != width:
                    raise InputError(f"{where(done + index)}: expected a list of {width} items")
            parts.append(tuple(to_array(list(column), name) for column in zip(*rows, strict=True)))
        done += len(parts[-1][0])
    return [joined(list(column)) for column in zip(*parts, strict=True)]


def guessed_names(columns: list[pa.Array]) -> list[str]:
    """Time comes first, unless only the second looks like it, as in Graphite. Gnocchi adds a period."""
    heads = [column.drop_null()[:16].to_pylist() for column in columns[:2]]
    rising = [bool(head) and all(map(is_time, head)) for head in heads]
    if len(columns) == 2:
        return ["value", "time"] if rising == [False, True] else ["time", "value"]
    if len(columns) == 3 and rising[0] and len(set(map(str, heads[1]))) == 1:
        return ["time", "period", "value"]
    return [str(number + 1) for number in range(len(columns))]
