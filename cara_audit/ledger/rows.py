"""Entries and arrays as Arrow tables, the form in which DuckDB and Parquet take rows in bulk.

Arrays are built from buffers, because `pyarrow.array` imports pandas wherever that is installed.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from cara_audit.ledger.entries import Entry
from cara_audit.ledger.tables import DTYPES, TABLES

_CHUNK_ROWS = 1 << 20


def schema(table: str) -> pa.Schema:
    return pa.schema([(name, DTYPES.get(type_, "large_string")) for name, type_ in TABLES[table].items()])


def _integers(values: np.ndarray, dtype: str) -> pa.Array:
    flat = np.ascontiguousarray(values, dtype).reshape(-1)
    if not np.can_cast(values.dtype, dtype) and flat.size:
        bounds = np.iinfo(dtype)
        if int(values.min()) < bounds.min or int(values.max()) > bounds.max:
            raise ValueError(f"a value does not fit its column of {dtype}")
    return pa.Array.from_buffers(pa.type_for_alias(dtype), len(flat), [None, pa.py_buffer(flat)])


def _strings(values: Sequence[str]) -> pa.Array:
    encoded = [value.encode() for value in values]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.large_string(), len(values), buffers)


def batch(table: str, columns: Sequence[np.ndarray]) -> pa.RecordBatch:
    """Rows of `burdens` or `loads`."""
    arrays = [_integers(c, DTYPES[type_]) for c, type_ in zip(columns, TABLES[table].values(), strict=True)]
    return pa.RecordBatch.from_arrays(arrays, schema=schema(table))


def entry_batch(entries: Sequence[Entry]) -> pa.RecordBatch:
    seqs = _integers(np.array([entry.seq for entry in entries], np.int64), "int64")
    texts = [_strings([getattr(entry, name) for entry in entries]) for name in list(TABLES["entries"])[1:]]
    return pa.RecordBatch.from_arrays([seqs, *texts], schema=schema("entries"))


def _cells(grid: np.ndarray) -> Iterator[list[np.ndarray]]:
    """Columns i, j and values of an array [i, j, value], a bounded number of rows at a time."""
    height, width, depth = grid.shape
    for top in range(0, height, rows := max(_CHUNK_ROWS // max(width, 1), 1)):
        for left in range(0, width, _CHUNK_ROWS):
            part = grid[top : top + rows, left : left + _CHUNK_ROWS]
            i = np.arange(top, top + part.shape[0], dtype=np.int32)
            j = np.arange(left, left + part.shape[1], dtype=np.int32)
            yield [np.repeat(i, len(j)), np.tile(j, len(i)), *(part[:, :, k] for k in range(depth))]


def burden_batches(seq: int, burdens: np.ndarray) -> Iterator[pa.RecordBatch]:
    for columns in _cells(burdens):
        yield batch("burdens", [np.full(len(columns[0]), seq, np.int64), *columns])


def load_batches(loads: np.ndarray, first_step: int) -> Iterator[pa.RecordBatch]:
    for vm, step, load in _cells(loads[:, :, None]):
        yield batch("loads", [vm, step + first_step, load])
