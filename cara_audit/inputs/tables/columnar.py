"""Parquet and Arrow IPC files."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.ipc
import pyarrow.parquet

from cara_audit.errors import InputError
from cara_audit.inputs.tables.cells import end_to_end, release_memory
from cara_audit.inputs.tables.numeric import is_text
from cara_audit.inputs.tables.table import Table, check_shape

_PARQUET, _ARROW_FILE, _ARROW_STREAM = MAGIC = (b"PAR1", b"ARROW1", b"\xff\xff\xff\xff")


def mapped(path: Path) -> pa.Buffer | None:
    """Such a file, mapped so that only the columns in use are read. Errors are left to the plain reader."""
    try:
        if not path.is_file():
            return None
        with pa.memory_map(str(path)) as file:
            data = file.read_buffer()
    except (OSError, ValueError):
        return None
    return data if data[:8].to_pybytes().startswith(MAGIC) else None


def read_columnar(data: pa.Buffer, name: str) -> Table:
    magic = data[:8].to_pybytes()
    with _readable(name):
        return _parquet(data, name) if magic.startswith(_PARQUET) else _arrow(data, name, magic)


@contextmanager
def _readable(name: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, ValueError) as error:
        cause = str(error).strip().partition("\n")[0][:200]
        raise InputError(f"{name}: damaged Parquet or Arrow file ({cause})") from None


def _parquet(data: pa.Buffer, name: str) -> Table:
    file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
    schema = file.schema_arrow
    names = schema.names
    if len(set(names)) < len(names):
        raise InputError(f"{name}: two columns have the same name")
    # Names and dates repeat, so as codes they take a fraction of the memory.
    texts = [field.name for field in schema if is_text(field)]
    file = pyarrow.parquet.ParquetFile(pa.BufferReader(data), metadata=file.metadata, read_dictionary=texts)

    def read(index: int) -> pa.ChunkedArray:
        return file.read([names[index]], use_threads=False).column(names[index])

    return _table(name, schema, file.metadata.num_rows, read)


def _arrow(data: pa.Buffer, name: str, magic: bytes) -> Table:
    if magic.startswith(_ARROW_FILE):
        reader = pyarrow.ipc.open_file(data)
        source = (reader.get_batch(index) for index in range(reader.num_record_batches))
    else:
        source = reader = pyarrow.ipc.open_stream(data)
    batches = []
    rows = 0
    for batch in source:
        batches.append(batch)
        rows += batch.num_rows
        check_shape(name, rows, 1)
    table = pa.Table.from_batches(batches, reader.schema)
    return _table(name, table.schema, rows, table.column)


def _table(name: str, schema: pa.Schema, rows: int, read: Callable[[int], pa.ChunkedArray]) -> Table:
    if not rows:
        raise InputError(f"{name}: the table has no rows")
    check_shape(name, rows, 1)

    def column(index: int) -> pa.Array:
        with _readable(name):
            values = read(index)
            values.validate(full=True)
            if len(values) != rows:
                raise ValueError("columns differ in length")
            if pa.types.is_dictionary(values.type) and not is_text(schema.field(index)):
                values = values.cast(values.type.value_type)
            if pa.types.is_string_view(values.type):
                values = pa.chunked_array([pa.array(c.to_pylist(), pa.string()) for c in values.chunks])
            whole = end_to_end(values)
        del values
        release_memory(rows)
        return whole

    # pandas gives this name to an index that has none.
    headers = tuple("" if header == "__index_level_0__" else header.strip() for header in schema.names)
    numeric = frozenset(index for index, kind in enumerate(schema.types) if pa.types.is_primitive(kind))
    return Table(
        name, headers, rows, column, lambda row: f"{name}, row {row + 1}", kind="arrow", numeric=numeric
    )
