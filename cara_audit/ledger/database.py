"""Reading a ledger from a DuckDB file. Rows are counted and compared in Python, not in SQL."""

import os
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import numpy as np

from cara_audit.errors import MalformedError, UndecidedError
from cara_audit.ledger import limits
from cara_audit.ledger.connection import Connection, check_catalog, log_paths
from cara_audit.ledger.entries import Entry
from cara_audit.ledger.tables import TABLES, Columns, Ledger

_BATCH_BYTES = 16 << 20
_BATCH_ENTRIES = 1 << 14
_BATCH_ROWS = 1 << 20
_SIZES = "strlen(body), greatest(strlen(kind), strlen(prev_hash), strlen(hash), strlen(signature))"


class DatabaseLedger(Ledger):
    def __init__(self, connection: Connection, *, owner: bool = True) -> None:
        self.path = connection.path
        self._connection = connection
        self._owner = owner

    def _columns(self, table: str, names: str, rest: str) -> Columns:
        with self._connection.reading():
            result = self._connection.duck.execute(f"SELECT {names} FROM src.main.{table} {rest}")
            columns = list(result.fetchnumpy().values())
        if any(np.ma.is_masked(column) for column in columns):
            raise MalformedError(f"table {table} holds a NULL")
        return [np.asarray(column) for column in columns]

    def _entries_where(self, condition: str) -> list[Entry]:
        # A body that is too long stays in DuckDB.
        body = f"CASE WHEN strlen(body) <= {limits.MAX_BODY_BYTES} THEN body END"
        entries = []
        for *fields, body_size, field_size in self._connection.rows(
            f"SELECT seq, kind, {body}, prev_hash, hash, signature, {_SIZES} "
            f"FROM src.main.entries WHERE {condition}"
        ):
            limits.check_entry(body_size or 0, field_size or 0)
            if None in fields:
                raise MalformedError("table entries holds a NULL")
            entries.append(Entry(*fields))
        return sorted(entries, key=lambda entry: entry.seq)

    def entries(self) -> Iterator[Entry]:
        # Ranges of seq, fetched whole: no cursor stays open, and DuckDB never sorts the bodies.
        seqs, bodies, fields = self._columns("entries", f"seq, {_SIZES}", "")
        limits.check_entry(int(bodies.max(initial=0)), int(fields.max(initial=0)))
        distinct, place = np.unique(seqs, return_inverse=True)
        sizes = np.bincount(place, bodies + _BATCH_BYTES // _BATCH_ENTRIES).astype(np.int64)
        if len(distinct) < len(seqs):
            limits.within(int(sizes.max()), 2 * limits.MAX_BODY_BYTES, "bytes under one entry number")
        batch = (np.cumsum(sizes) - sizes) // _BATCH_BYTES
        for part in np.split(distinct, np.flatnonzero(np.diff(batch)) + 1):
            if len(part):
                yield from self._entries_where(f"seq BETWEEN {part[0]} AND {part[-1]}")

    def _entries_at(self, seqs: set[int]) -> Iterator[Entry]:
        # One query for each run of numbers: with IN, DuckDB loads thousands of bodies to keep a few.
        for _, pairs in groupby(enumerate(sorted(seqs)), lambda pair: pair[1] - pair[0]):
            run = [seq for _, seq in pairs]
            yield from self._entries_where(f"seq BETWEEN {run[0]} AND {run[-1]}")

    def _burden_rows(self, seq: int, expected: int) -> Iterator[Columns]:
        # DuckDB plans a small LIMIT as two scans; a large one costs nothing.
        rest = f"WHERE seq = {seq} LIMIT {max(expected, _BATCH_ROWS) + 1}"
        yield self._columns("burdens", '"action", scene, hosts, steps, excess', rest)

    def scan(self, table: str, names: list[str] | None = None) -> Iterator[Columns]:
        select = ", ".join(f'"{name}"' for name in names or TABLES[table])
        # A cursor of its own streams the rows, and leaves the connection free meanwhile.
        with self._connection.reading(), self._connection.duck.cursor() as cursor:
            rows = cursor.sql(f"SELECT {select} FROM src.main.{table}")
            stream = getattr(rows, "to_arrow_reader", None) or rows.fetch_arrow_reader
            for batch in stream(_BATCH_ROWS):
                if any(column.null_count for column in batch.columns):
                    raise MalformedError(f"table {table} holds a NULL")
                yield [np.from_dlpack(column) for column in batch.columns]

    def close(self) -> None:
        if self._owner:
            self._connection.close()


def open_database(path: Path) -> DatabaseLedger:
    """Open read-only. The log of an interrupted run is replayed in memory, and counts as content."""
    logs = [log for log in log_paths(path) if os.path.lexists(log)]
    for log in logs:
        if not log.is_file():
            raise UndecidedError(f"cannot read {path}: {log.name} beside it is not a plain file")
    connection = Connection(path, write=False)
    try:
        check_catalog(connection)
        # A log can change any row, so a verdict on the pair would say nothing about the file alone.
        if logs and connection.rows("SELECT seq FROM src.main.entries WHERE kind = 'close' LIMIT 1"):
            raise UndecidedError(
                f"a finished ledger is one file, but {logs[0].name} lies beside {path}; if the run was "
                "interrupted, `run --resume` folds it in; otherwise copy the ledger alone to another folder"
            )
    except BaseException:
        connection.close()
        raise
    return DatabaseLedger(connection)
