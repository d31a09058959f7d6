"""JSON and JSON Lines: parsed within limits, and made into one table."""

import gc
import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any

from cara_audit.errors import InputError
from cara_audit.inputs.column_names import MAPPINGS, ROLES
from cara_audit.inputs.headers import key_of
from cara_audit.inputs.names import in_parts
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.tables.answers import next_page, prometheus_kind, unwrapped
from cara_audit.inputs.tables.cells import joined, to_array
from cara_audit.inputs.tables.nesting import Frame, Key
from cara_audit.inputs.tables.packing import WORDS, are_rows, as_rows, item_type, packed
from cara_audit.inputs.tables.table import Kind, Table, check_shape
from cara_audit.inputs.tables.text import at_most, tidy, too_large
from cara_audit.words import quoted

MAX_JSON = 2**30
MAX_VALUES = 2**26
_BATCH = 2**16  # documents that are held as Python objects at one time
_FILLED = re.compile(r"\S")


def read_json(pieces: Iterable[str], name: str, size: int, notes: Notes, last: bool) -> Table:
    """The records of one document, or of several. If the file is the `last`, no page may be missing."""
    large = too_large(name, MAX_JSON, " of JSON")
    if size > MAX_JSON:
        raise large
    text = tidy("".join(at_most(pieces, MAX_JSON, large)))
    if text.count(",") + text.count("\n{") > MAX_VALUES:
        cause = f"{name}: more than {MAX_VALUES:,} JSON values; use CSV, Parquet or a folder"
        raise InputError(cause, code="too-large", limit=MAX_VALUES)
    collecting = gc.isenabled()
    gc.disable()  # Parsing makes millions of lists and no cycles.
    try:
        return _read(_documents(text, name), name, notes, last)
    except json.JSONDecodeError as error:
        cause = f"{name}, line {error.lineno}: bad JSON ({error.msg})"
        raise InputError(cause, code="json", line=error.lineno) from None
    except UnicodeError:
        raise InputError(f"{name}: bad JSON (an escape that is no character)", code="json") from None
    except (ValueError, RecursionError):
        raise InputError(f"{name}: bad JSON (a number too long, or nesting too deep)", code="json") from None
    finally:
        if collecting:
            gc.enable()


def _documents(text: str, name: str) -> Iterator[tuple[int, Any]]:
    """Each document, with its first line."""
    decoder = json.JSONDecoder(object_pairs_hook=partial(_as_object, name))
    line, start, end = 1, 0, 0
    while found := _FILLED.search(text, end):
        line += text.count("\n", start, found.start())
        start = found.start()
        document, end = decoder.raw_decode(text, start)
        if not isinstance(document, dict | list):
            raise json.JSONDecodeError("a lone value among the records", text, start)
        yield line, document


def _as_object(name: str, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content = dict(pairs)
    if len(content) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise InputError(f"{name}: the key {quoted(key)} appears twice", code="repeated-key", key=key)
    return packed(content) if list in map(type, content.values()) else content


def _read(documents: Iterator[tuple[int, Any]], name: str, notes: Notes, last: bool) -> Table:
    frames: list[Frame] = []
    kinds = set()
    paths: dict[str, None] = {}
    more = ""
    while batch := list(islice(documents, _BATCH)):
        more = next_page(batch[-1][1])
        records = [unwrapped(document, name, notes) for _, document in batch]
        word, numbers = "line", [line for line, _ in batch]
        if len(records) == 1 and not frames:
            if mapping := _mapping(records[0], name):
                return mapping
            records = _records(records[0])
            word, numbers = "", list(range(1, len(records) + 1))
        kind = prometheus_kind(records, name)
        kinds.add(kind)
        noun = "record" if kind == "json" else "series"
        frames.append(Frame(name, partial(_place, f"{name}, {word or noun}", numbers), noun, len(records)))
        frames[-1].fill(records)
        rows = sum(frame.rows for frame in frames)
        check_shape(name, rows, len(frames[-1].columns))
        if kind == "json" and rows <= _BATCH:
            paths |= dict.fromkeys(_paths(records, ""))
    table = _table(name, frames, kinds.pop() if len(kinds) == 1 else "json", tuple(paths))
    if more and last:
        cause = f"{name}: the next page of this answer is missing, as its {quoted(more)} shows"
        raise InputError(f"{cause}; append each page to the file, in order", code="next-page", key=more)
    return table


def _place(start: str, numbers: list[int], row: int) -> str:
    return f"{start} {numbers[row]}"


def _records(document: Any) -> list[Any]:
    """Those of a whole file. It may be a list of plain rows, of which the first may be a header."""
    if not are_rows(document):
        return document if type(document) is list else [document]
    header, *rows = document
    named = rows and item_type(header) is str and not WORDS.isdisjoint(key_of(str(cell)) for cell in header)
    return [as_rows(rows, header) if named else as_rows(document)]


def _paths(value: Any, path: str) -> Iterator[str]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _paths(item, ".".join(filter(None, (path, key))))
    elif isinstance(value, list):
        for item in value:
            yield from _paths(item, path)
    elif value:
        yield path


def _mapping(document: Any, name: str) -> Table | None:
    """An object such as {"vm-1": "host-1"}, bare or wrapped. {"vm": "vm-1", "host": "host-1"} is a record."""
    if type(document) is dict and len(document) == 1 and key_of(min(document)) in MAPPINGS:
        document = next((inner for inner in document.values() if type(inner) is dict), document)
    if type(document) is not dict or not document:
        return None
    keys, values = list(document), list(document.values())
    roles = sum(not set(names).isdisjoint(map(key_of, keys)) for names in ROLES.values())
    if (roles > 1 and len(keys) <= 64) or not all(
        isinstance(one, str | int | float | None) for one in values
    ):
        return None
    cells = (to_array(keys), to_array(values)).__getitem__
    return Table(
        name, ("key", "value"), len(keys), cells, lambda i: f"{name}, key {quoted(keys[i])}", kind="mapping"
    )


def _table(name: str, frames: list[Frame], kind: Kind, paths: tuple[str, ...]) -> Table:
    keys = list(dict.fromkeys(key for frame in frames for key in frame.columns))
    sizes = [frame.rows for frame in frames]
    if not keys:
        raise InputError(f"{name}: the JSON holds no records", code="empty")
    check_shape(name, sum(sizes), len(keys))
    deepest = max(key.level for key in keys)
    return Table(
        name,
        _headers(keys),
        sum(sizes),
        lambda index: joined([frame.cells(keys[index]) for frame in frames]),
        in_parts(sizes, lambda part, row: frames[part].where(row)),
        has_header=not all(key.path[-1].isdigit() and key.depth < 0 for key in keys),
        kind=kind,
        labels=frozenset(index for index, key in enumerate(keys) if key.level < deepest),
        paths=paths,
    )


def _headers(keys: list[Key]) -> tuple[str, ...]:
    """Each key's own name. Of several with one name, the least nested keeps it and the rest are dotted."""
    ranks = [(key.path[-1], key.depth, -key.level) for key in keys]
    best = {rank[0]: rank for rank in sorted(ranks, reverse=True)}
    counts = Counter(ranks)
    names = (
        rank[0] if best[rank[0]] == rank and counts[rank] == 1 else ".".join(key.path)
        for key, rank in zip(keys, ranks, strict=True)
    )
    return tuple(name.encode(errors="replace").decode().strip() for name in names)
