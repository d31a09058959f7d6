"""Opening a file by its content, whatever its name: Parquet, Arrow IPC, JSON or a text table."""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.ipc
import pyarrow.parquet

from cara_audit.errors import InputError
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.tables.delimited import parse_delimited
from cara_audit.inputs.tables.table import Table
from cara_audit.inputs.tables.text import decode, read_bytes, read_text
from cara_audit.protocol.limits import check_size
from cara_audit.words import quoted

_PARQUET, _ARROW_FILE, _ARROW_STREAM = _BINARY = (b"PAR1", b"ARROW1", b"\xff\xff\xff\xff")


@dataclass(frozen=True)
class Document:
    """A JSON file."""

    name: str
    content: Any


def open_file(path: Path, options: ReadOptions, notes: Notes) -> Table | Document:
    name = str(path)
    data = _mapped(path) or pa.py_buffer(read_bytes(path))
    magic = data[:8].to_pybytes()
    if magic.startswith(_BINARY):
        with _readable(name):
            return _parquet(data, name) if magic.startswith(_PARQUET) else _arrow(data, name, magic)
    text = decode(data.to_pybytes(), name, options.encoding)
    del data
    if re.match(r'\s*(\{\s*["}]|\[\s*[\[{\]])', text):
        return Document(name, _json(text, name))
    return parse_delimited(text, name, options, notes)


def _mapped(path: Path) -> pa.Buffer | None:
    """A binary table, mapped so that only the columns in use are read. Errors are left to `read_bytes`."""
    try:
        if not path.is_file():
            return None
        with pa.memory_map(str(path)) as file:
            data = file.read_buffer()
    except (OSError, ValueError):
        return None
    return data if data[:8].to_pybytes().startswith(_BINARY) else None


@contextmanager
def _readable(name: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, ValueError) as error:
        cause = str(error).strip().partition("\n")[0][:200]
        raise InputError(f"{name}: damaged Parquet or Arrow file ({cause})") from None


def _parquet(data: pa.Buffer, name: str) -> Table:
    file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
    names = file.schema_arrow.names
    if len(set(names)) < len(names):
        raise InputError(f"{name}: two columns have the same name")
    return _table(name, names, file.metadata.num_rows, lambda i: file.read([names[i]]).column(names[i]))


def _arrow(data: pa.Buffer, name: str, magic: bytes) -> Table:
    if magic.startswith(_ARROW_FILE):
        reader = pyarrow.ipc.open_file(data)
        source = (reader.get_batch(index) for index in range(reader.num_record_batches))
    else:
        source = reader = pyarrow.ipc.open_stream(data)
    batches, rows = [], 0
    for batch in source:
        batches.append(batch)
        rows += batch.num_rows
        check_size(name, loads=rows)
    table = pa.Table.from_batches(batches, reader.schema)
    return _table(name, table.column_names, rows, table.column)


def _table(name: str, names: list[str], rows: int, read: Callable[[int], pa.ChunkedArray]) -> Table:
    if not rows:
        raise InputError(f"{name}: the table has no rows")
    check_size(name, loads=rows)

    def column(index: int) -> pa.Array:
        with _readable(name):
            values = read(index)
            values.validate(full=True)
            if len(values) != rows:
                raise ValueError("columns differ in length")
            if pa.types.is_dictionary(values.type):
                values = values.cast(values.type.value_type)
            if pa.types.is_string_view(values.type):
                values = pa.chunked_array([pa.array(c.to_pylist(), pa.string()) for c in values.chunks])
            return values.combine_chunks()

    # pandas gives this name to an index that has none.
    headers = tuple("" if header == "__index_level_0__" else header.strip() for header in names)
    return Table(name, headers, rows, column, lambda row: f"{name}, row {row + 1}")


def _json(text: str, name: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        content: dict[str, Any] = {}
        for key, value in pairs:
            if key in content:
                raise InputError(f"{name}: the key {quoted(key)} appears twice")
            content[key] = value
        return content

    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(f"{name}, line {error.lineno}: bad JSON ({error.msg})") from None
    except (ValueError, RecursionError):
        raise InputError(f"{name}: bad JSON (a number too long, or nesting too deep)") from None


def open_table(path: Path, options: ReadOptions, notes: Notes) -> Table:
    table = open_file(path, options, notes)
    if isinstance(table, Document):
        raise InputError(f"{path}: this is JSON, and a table is needed")
    return table


def side_options(path: Path, options: ReadOptions) -> ReadOptions:
    """The options for a placement or a capacity file, which need not be saved as the loads are."""
    encoding = options.encoding
    if encoding and path.is_file():
        with suppress(InputError):
            read_text(path)
            encoding = None
    return replace(
        options, encoding=encoding, header=True, separator=None, load_column=None, time_column=None
    )
