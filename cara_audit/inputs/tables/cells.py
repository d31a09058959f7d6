"""Lists of JSON values as Arrow arrays, and arrays joined."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from cara_audit.errors import InputError

MANY_ROWS = 2**20
_NULL = type(None)
_TYPES = {str: pa.string(), bool: pa.bool_(), int: pa.int64(), float: pa.float64()}


@dataclass(frozen=True)
class Packed:
    """A long list of values (no `width`) or of rows, by columns: in a tenth of the memory."""

    columns: tuple[pa.Array, ...]
    width: int | None

    def __len__(self) -> int:
        return len(self.columns[0])

    def unpacked(self) -> list[Any]:
        columns = [column.to_pylist() for column in self.columns]
        return columns[0] if self.width is None else list(map(list, zip(*columns, strict=True)))


LISTS = (list, Packed)


def length(value: Any) -> int:
    return len(value) if isinstance(value, LISTS) else 0


def as_list(value: Any) -> list[Any]:
    if isinstance(value, Packed):
        return value.unpacked()
    return value if isinstance(value, list) else []


def first_item(value: Any) -> Any:
    if isinstance(value, Packed):
        row = [column[0].as_py() for column in value.columns]
        return row if value.width else row[0]
    return next((item for item in value if item is not None), None) if isinstance(value, list) else None


def first_of(lists: list[Any]) -> Any:
    """The first item of the first list that has any."""
    return first_item(next((one for one in lists if length(one)), None))


def is_nested(value: Any) -> bool:
    """Whether this is a list of lists or of objects."""
    return isinstance(first_item(value), (*LISTS, dict))


def packed(values: list[Any]) -> Packed | list[Any]:
    """The list packed, or as it is if it holds objects or uneven rows."""
    kinds = set(map(type, values))
    rows = kinds == {list} and len(set(map(len, values))) == 1 and len(values[0]) > 0
    columns = list(zip(*values, strict=True)) if rows else [values]
    arrays = [_typed(column) for column in columns]
    if any(array is None for array in arrays):
        return values
    return Packed(tuple(arrays), len(columns) if rows else None)


def _typed(values: Any) -> pa.Array | None:
    kinds = set(map(type, values)) - {_NULL}
    kinds = {float} if kinds == {int, float} else kinds
    if len(kinds) > 1 or not kinds <= _TYPES.keys():
        return None
    try:
        return pa.array(values, _TYPES[kinds.pop()] if kinds else pa.null())
    except (pa.ArrowException, OverflowError, UnicodeError):
        return None


def to_array(values: list[Any], name: str) -> pa.Array:
    """Values of one type keep it, and mixed ones become text. So do lists of words, joined by semicolons."""
    if (array := _typed(values)) is not None:
        return array
    values = [value.unpacked() if isinstance(value, Packed) else value for value in values]
    lists = [value for value in values if value is not None]
    if any(lists) and all(type(one) is list and set(map(type, one)) <= {int, float, _NULL} for one in lists):
        with suppress(pa.ArrowException, OverflowError):
            return pa.array(values, pa.list_(pa.float64()))
    try:
        return pa.array(list(map(_text, values)), pa.string())
    except UnicodeError:
        raise InputError(f"{name}: bad JSON (an escape that is no character)") from None


def _text(value: Any) -> str | None:
    if isinstance(value, list):
        return ";".join("[...]" if isinstance(one, list | dict) else _text(one) or "" for one in value)
    if isinstance(value, dict):
        return "{...}"
    if isinstance(value, bool):
        return str(value).lower()
    return None if value is None else str(value)


def joined(parts: list[pa.Array]) -> pa.Array:
    """The arrays end to end, in a type that holds them all."""
    if len(parts) == 1:
        return parts[0]
    parts = [part.dictionary_decode() if pa.types.is_dictionary(part.type) else part for part in parts]
    kinds = {part.type for part in parts} - {pa.null()} or {pa.null()}
    if len(kinds) > 1 and all(pa.types.is_integer(kind) or pa.types.is_floating(kind) for kind in kinds):
        kinds = {pa.float64()}
    if len(kinds) > 1:
        return pa.concat_arrays([pa.array(map(_text, part.to_pylist()), pa.string()) for part in parts])
    kind = kinds.pop()
    return end_to_end(pa.chunked_array([part.cast(kind, safe=False) for part in parts]))


def end_to_end(chunks: pa.ChunkedArray) -> pa.Array:
    if pa.types.is_dictionary(chunks.type):
        return chunks.unify_dictionaries().combine_chunks()
    if pa.types.is_string(chunks.type) and chunks.nbytes >= 2**31:  # Its offsets have 32 bits.
        chunks = chunks.cast(pa.large_string())
    return chunks.combine_chunks()


def release_memory(rows: int) -> None:
    """Arrow keeps what it frees, and NumPy cannot use that."""
    if rows > MANY_ROWS:
        pa.default_memory_pool().release_unused()
