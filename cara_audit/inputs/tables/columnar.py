"""Parquet and Arrow IPC files."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pyarrow as pa
import pyarrow.ipc

from cara_audit.errors import InputError
from cara_audit.inputs.tables.cells import end_to_end
from cara_audit.inputs.tables.numeric import is_text
from cara_audit.inputs.tables.table import Table, check_shape

_PARQUET, _ARROW_FILE, _ARROW_STREAM = MAGIC = (b"PAR1", b"ARROW1", b"\xff\xff\xff\xff")


@contextmanager
def _readable(name: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, ValueError) as error:
        cause = str(error).strip().partition("\n")[0][:200]
        raise InputError(f"{name}: damaged Parquet or Arrow file ({cause})", code="damaged") from None


def mapped(path: Path) -> pa.Buffer | None:
    """Such a file, mapped so that only the columns in use are read. Errors are left to the plain reader."""
    with suppress(OSError, ValueError):
        data = pa.memory_map(str(path)).read_buffer() if path.is_file() else pa.py_buffer(b"")
        if data[:8].to_pybytes().startswith(MAGIC):
            return data
    return None


def read_columnar(data: pa.Buffer, name: str) -> Table:
    with _readable(name):
        schema, rows, read = _parquet(data) if data[:4] == _PARQUET else _arrow(data, name)
        # pandas gives this name to an index that has none.
        headers = tuple("" if header == "__index_level_0__" else header.strip() for header in schema.names)
    if not rows:
        raise InputError(f"{name}: the table has no rows", code="empty")
    check_shape(name, rows, 1)

    @_readable(name)
    def cells(index: int) -> pa.Array:
        column = end_to_end(read(index).chunks)
        column.validate(full=True)
        if len(column) != rows:
            raise ValueError("columns differ in length")
        if pa.types.is_dictionary(column.type) and not is_text(schema.field(index)):
            column = column.dictionary_decode()
        return pa.array(column.to_pylist(), pa.string()) if pa.types.is_string_view(column.type) else column

    numeric = frozenset(index for index, kind in enumerate(schema.types) if pa.types.is_primitive(kind))
    return Table(name, headers, rows, cells, lambda i: f"{name}, row {i + 1}", kind="arrow", numeric=numeric)


def _parquet(data: pa.Buffer) -> tuple[pa.Schema, int, Callable[[int], pa.ChunkedArray]]:
    import pyarrow.parquet  # slow to load

    schema = pyarrow.parquet.ParquetFile(data).schema_arrow
    names = schema.names
    if len(set(names)) < len(names):
        raise ValueError("two columns have the same name")
    # Names and dates repeat, so as codes they take a fraction of the memory.
    file = pyarrow.parquet.ParquetFile(data, read_dictionary=[one.name for one in schema if is_text(one)])
    return schema, file.metadata.num_rows, lambda i: file.read([names[i]], use_threads=False)[names[i]]


def _arrow(data: pa.Buffer, name: str) -> tuple[pa.Schema, int, Callable[[int], pa.ChunkedArray]]:
    if data[:4] == _ARROW_STREAM:
        source = reader = pyarrow.ipc.open_stream(data)
    else:
        reader = pyarrow.ipc.open_file(data)
        source = map(reader.get_batch, range(reader.num_record_batches))
    batches = []
    rows = 0
    for batch in source:
        batch.validate(full=True)
        batches.append(batch)
        rows += batch.num_rows
        check_shape(name, rows, 1)
    return reader.schema, rows, pa.Table.from_batches(batches, reader.schema).column
