"""Lists of JSON values as Arrow arrays, and arrays joined."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import pyarrow as pa

MANY_ROWS = 2**20
_TYPES = {str: pa.string(), bool: pa.bool_(), int: pa.int64(), float: pa.float64()}
_NULL = type(None)


def to_array(values: Sequence[Any]) -> pa.Array:
    """Values of one type keep it, and mixed ones become text. So do lists of words, joined by semicolons."""
    kinds = set(map(type, values)) - {_NULL}
    with suppress(pa.ArrowException, OverflowError):
        if not kinds or kinds == {int, float}:
            return pa.array(values)
        if len(kinds) == 1 and kinds <= _TYPES.keys():
            return pa.array(values, _TYPES[kinds.pop()])
        if kinds == {list} and any(values) and all(map(_are_numbers, filter(None, values))):
            return pa.array(values, pa.list_(pa.float64()))
    return pa.array(map(_text, values), pa.string())


def _are_numbers(values: list[Any]) -> bool:
    return set(map(type, values)) <= {int, float, _NULL}


def _text(value: Any, inner: bool = False) -> str | None:
    if isinstance(value, list) and not inner:
        return ";".join(_text(one, inner=True) or "" for one in value)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str | int | float):
        return str(value)
    return None if value is None else "[...]"


def joined(parts: list[pa.Array]) -> pa.Array:
    """The arrays end to end, in a type that holds them all."""
    if len(parts) == 1:
        return parts[0]
    parts = [part.dictionary_decode() if pa.types.is_dictionary(part.type) else part for part in parts]
    kinds = {part.type for part in parts} - {pa.null()} or {pa.null()}
    if len(kinds) > 1 and all(pa.types.is_integer(kind) or pa.types.is_floating(kind) for kind in kinds):
        kinds = {pa.float64()}
    if len(kinds) > 1:
        return end_to_end([pa.array(map(_text, part.to_pylist()), pa.string()) for part in parts])
    kind = kinds.pop()
    return end_to_end([part.cast(kind, safe=False) for part in parts])


def end_to_end(parts: list[pa.Array]) -> pa.Array:
    """Arrays of one type, as one. The list is emptied, to free their memory."""
    chunks = pa.chunked_array(parts)
    parts.clear()
    if pa.types.is_string(chunks.type) and chunks.nbytes >= 2**31:  # Its offsets have 32 bits.
        chunks = chunks.cast(pa.large_string())
    whole = chunks.unify_dictionaries().combine_chunks()
    del chunks
    release_memory(len(whole))
    return whole


def release_memory(rows: int) -> None:
    """Arrow keeps what it frees, and NumPy cannot use that."""
    if rows > MANY_ROWS:
        pa.default_memory_pool().release_unused()
