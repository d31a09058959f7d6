"""JSON and JSON Lines: parsed within limits, and made into one table."""

import gc
import json
import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import accumulate, islice
from typing import Any

import pyarrow as pa

from cara_audit.errors import InputError
from cara_audit.inputs.column_names import MAPPINGS, ROLES
from cara_audit.inputs.headers import key_of
from cara_audit.inputs.names import Where
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.tables.answers import check_frame, prometheus_kind, unwrapped
from cara_audit.inputs.tables.cells import joined, packed, to_array
from cara_audit.inputs.tables.nesting import Frame, Key, flatten
from cara_audit.inputs.tables.objects import MAX_DEPTH
from cara_audit.inputs.tables.table import Kind, Table, check_shape
from cara_audit.inputs.tables.text import too_large
from cara_audit.words import quoted

MAX_JSON = 2**30
MAX_VALUES = 2**26
_BATCH = 2**16
_LONG_LIST = 64
_SPACE = re.compile(r"\s*")


def check_json_size(name: str, size: int) -> None:
    if size > MAX_JSON:
        raise too_large(name, MAX_JSON, " of JSON")


@contextmanager
def _uncollected() -> Iterator[None]:
    """Parsing makes millions of lists and no cycles, so the cycle collector would only waste time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@_uncollected()
def read_json(pieces: Iterable[str], name: str, notes: Notes) -> Table:
    """The records of one document, or of several that follow each other."""
    text = _within_limits(pieces, name)
    frames = []
    kinds = set()
    paths: dict[str, None] = {}
    for batch, place in _batches(text, name):
        batch = [unwrapped(document, name, notes) for document in batch]
        if place is None and (mapping := _as_mapping(batch[0])) is not None:
            return _mapping(mapping, name)
        if place is None and isinstance(batch[0], list):
            batch = batch[0]
        kind = prometheus_kind(batch, name)
        noun = "series" if kind != "json" else "record"
        frames.append(flatten(batch, name, place or _numbered(f"{name}, {noun}", 0), noun))
        check_frame(frames[-1])
        check_shape(name, sum(frame.rows for frame in frames), len(frames[-1].columns))
        kinds.add(kind)
        if kind == "json" and sum(frame.rows for frame in frames) <= _BATCH:
            _add_paths(batch, "", paths, 0)
    return replace(_table(name, frames, kinds.pop() if len(kinds) == 1 else "json"), paths=tuple(paths))


def _add_paths(value: Any, path: str, paths: dict[str, None], depth: int) -> None:
    if isinstance(value, dict) and depth < 2 * MAX_DEPTH:
        for key, item in value.items():
            _add_paths(item, ".".join(filter(None, (path, key))), paths, depth + 1)
    elif isinstance(value, list) and depth < 2 * MAX_DEPTH:
        for item in value:
            _add_paths(item, path, paths, depth + 1)
    elif value not in (None, "", False):
        paths[path] = None


def _within_limits(pieces: Iterable[str], name: str) -> str:
    kept = []
    size = values = 0
    for piece in pieces:
        kept.append(piece)
        size += len(piece)
        values += piece.count(",") + piece.count("\n{")
        check_json_size(name, size)
        if values > MAX_VALUES:
            raise InputError(f"{name}: more than {MAX_VALUES:,} JSON values; use CSV, Parquet or a folder")
        if "[" * 64 in piece:
            raise InputError(f"{name}: bad JSON (nesting too deep)")
    return "".join(kept)


def _after_space(text: str, start: int) -> int:
    found = _SPACE.match(text, start)
    return found.end() if found else start


def _numbered(start: str, before: int) -> Where:
    return lambda index: f"{start} {before + index + 1}"


def _batches(text: str, name: str) -> Iterator[tuple[list[Any], Where | None]]:
    """The documents, and where each starts, unless there is only one."""

    def places(lines: tuple[int, ...]) -> Where:
        return lambda index: f"{name}, line {lines[index]}"

    documents = _documents(text, name)
    is_first = True
    while batch := list(islice(documents, _BATCH)):
        lines, parsed = zip(*batch, strict=True)
        yield list(parsed), None if is_first and len(batch) == 1 else places(lines)
        is_first = False


def _documents(text: str, name: str) -> Iterator[tuple[int, Any]]:
    """Each document, with its first line."""
    decoder = json.JSONDecoder(object_pairs_hook=partial(_as_object, name))
    start = _after_space(text, 0)
    line = 1 + text.count("\n", 0, start)
    while start < len(text):
        try:
            document, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            raise InputError(f"{name}, line {error.lineno}: bad JSON ({error.msg})") from None
        except (ValueError, RecursionError):
            raise InputError(f"{name}: bad JSON (a number too long, or nesting too deep)") from None
        if not isinstance(document, dict | list):
            raise InputError(f"{name}, line {line}: bad JSON (a lone value among the records)")
        yield line, document
        end = _after_space(text, end)
        line += text.count("\n", start, end)
        start = end


def _as_object(name: str, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content = dict(pairs)
    if len(content) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise InputError(f"{name}: the key {quoted(key)} appears twice")
    for key, value in pairs:
        if type(value) is list and len(value) > _LONG_LIST:
            content[key] = packed(value)
    return content


def _as_mapping(document: Any) -> dict[str, Any] | None:
    """An object such as {"vm-1": "host-1"}, bare or wrapped. {"vm": "vm-1", "host": "host-1"} is a record."""
    if not isinstance(document, dict):
        return None
    if len(document) == 1:
        [(key, inner)] = document.items()
        if key_of(key) in MAPPINGS and type(inner) is dict:
            document = inner
    if not all(value is None or isinstance(value, str | int | float) for value in document.values()):
        return None
    keys = set(map(key_of, document)) if len(document) <= 64 else set()
    return document if sum(bool(keys.intersection(names)) for names in ROLES.values()) < 2 else None


def _mapping(document: dict[str, Any], name: str) -> Table:
    if not document:
        raise InputError(f"{name}: the JSON holds no records")
    keys = list(document)
    columns = (to_array(keys, name), to_array(list(document.values()), name))
    return Table(
        name,
        ("key", "value"),
        len(keys),
        columns.__getitem__,
        lambda row: f"{name}, key {quoted(keys[row])}",
        kind="mapping",
    )


def _table(name: str, frames: list[Frame], kind: Kind) -> Table:
    keys = list(dict.fromkeys(key for frame in frames for key in frame.columns))
    starts = [0, *accumulate(frame.rows for frame in frames)]
    if not keys or not starts[-1]:
        raise InputError(f"{name}: the JSON holds no records")
    check_shape(name, starts[-1], len(keys))

    def cells(index: int) -> pa.Array:
        key = keys[index]
        return joined(
            [frame.columns[key]() if key in frame.columns else pa.nulls(frame.rows) for frame in frames]
        )

    def where(row: int) -> str:
        part = bisect_right(starts, row) - 1
        return frames[part].where(row - starts[part])

    deepest = max(key.level for key in keys)
    return Table(
        name,
        _headers(keys),
        starts[-1],
        cells,
        where,
        has_header=not all(key.path[-1].isdigit() and key.depth < 0 for key in keys),
        kind=kind,
        labels=frozenset(index for index, key in enumerate(keys) if key.level < deepest),
    )


def _headers(keys: list[Key]) -> tuple[str, ...]:
    """Each key's own name. Of several with one name, the least nested keeps it and the rest are dotted."""
    ranks: dict[str, list[tuple[int, int]]] = {}
    for key in keys:
        ranks.setdefault(key.path[-1], []).append((key.depth, -key.level))
    best = {name: min(found) for name, found in ranks.items() if found.count(min(found)) == 1}
    names = (
        key.path[-1] if best.get(key.path[-1]) == (key.depth, -key.level) else ".".join(key.path)
        for key in keys
    )
    return tuple(name.encode(errors="replace").decode().strip() for name in names)
