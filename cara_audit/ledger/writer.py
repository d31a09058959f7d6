"""The one writer of a ledger: it numbers, chains, signs and durably stores entries."""

import os
import re
import signal
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, Self

import duckdb
import numpy as np
import pyarrow as pa
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from cara_audit.errors import InputError, UndecidedError
from cara_audit.ledger import files, limits, rows
from cara_audit.ledger.chain import checked, registered_origin
from cara_audit.ledger.connection import (
    Connection,
    InUseError,
    check_catalog,
    definition,
    log_paths,
    usable_path,
)
from cara_audit.ledger.database import DatabaseLedger
from cara_audit.ledger.entries import GENESIS, Entry, canonical, check_body_size, entry_hash, signed_bytes
from cara_audit.ledger.keys import public_bytes
from cara_audit.ledger.tables import TABLES, Ledger, cause
from cara_audit.options import StrPath

_INSERT_ROWS = 1 << 20


@dataclass(frozen=True)
class Draft:
    """An entry to be. A `str` body is already canonical; `burdens` is [actions, scenes, 3].

    `loads` is [vms, steps]. Its steps follow those that the ledger already stores.
    """

    kind: str
    body: dict[str, Any] | str
    burdens: np.ndarray | None = None
    loads: np.ndarray | None = None


def _loads_shape(stored: tuple[int, int], drafts: Sequence[Draft]) -> tuple[int, int]:
    """The VMs and steps of the `loads` table once these drafts are added to it."""
    vms, steps = stored
    for loads in (draft.loads for draft in drafts if draft.loads is not None):
        if loads.ndim != 2 or loads.dtype.kind not in "iu":
            raise ValueError(f"loads must be integers [vms, steps], not {loads.dtype} {loads.shape}")
        if steps and len(loads) != vms:
            raise ValueError(f"loads of {len(loads)} VMs cannot follow loads of {vms}")
        vms, steps = len(loads), steps + loads.shape[1]
    if vms * steps > limits.MAX_LOADS:
        raise InputError(f"{vms * steps:,} loads are past a ledger's limit of {limits.MAX_LOADS:,}")
    return vms, steps


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Hold back Python's signal handlers, which DuckDB would run in the middle of a statement."""
    handlers: dict[int, Any] = {}
    if threading.current_thread() is threading.main_thread():
        handlers = {n: h for n in (signal.SIGINT, signal.SIGTERM) if callable(h := signal.getsignal(n))}
    caught: list[tuple[int, Any]] = []
    try:
        for number in handlers:
            signal.signal(number, lambda *call: caught.append(call))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number, frame in caught:
            handlers[number](number, frame)


def _seal(draft: Draft, seq: int, prev_hash: str, key: Ed25519PrivateKey) -> Entry:
    if not re.fullmatch("[!-~]{1,64}", draft.kind):
        raise ValueError(f"{draft.kind!r} cannot be the kind of an entry")
    if (grid := draft.burdens) is not None:
        if grid.ndim != 3 or grid.shape[2] != 3 or grid.dtype.kind not in "iu":
            raise ValueError(f"burdens must be integers [actions, scenes, 3], not {grid.dtype} {grid.shape}")
        limits.within(grid.size // 3, limits.MAX_ENTRY_BURDENS, "burdens rows for one entry")
    body = draft.body if isinstance(draft.body, str) else canonical(draft.body)
    check_body_size(body)
    digest = entry_hash(seq, draft.kind, prev_hash, body)
    return Entry(seq, draft.kind, body, prev_hash, digest, key.sign(signed_bytes(digest)).hex())


def _insert(connection: Connection, table: str, batches: Iterable[pa.RecordBatch]) -> None:
    group: list[pa.RecordBatch] = []
    size = 0
    for batch in chain(batches, [None]):
        if batch is not None:
            group.append(batch)
            size += batch.num_rows
        if group and (batch is None or size >= _INSERT_ROWS):
            # A bare stream, because scanning a Table makes DuckDB import pyarrow.dataset.
            connection.duck.register("incoming", pa.Table.from_batches(group).__arrow_c_stream__())
            connection.duck.execute(f"INSERT INTO src.main.{table} SELECT * FROM incoming")
            group, size = [], 0


def _store(connection: Connection, entries: Sequence[Entry], drafts: Sequence[Draft], steps: int) -> None:
    _insert(connection, "entries", [rows.entry_batch(entries)])
    grids = [(e.seq, d.burdens) for e, d in zip(entries, drafts, strict=True) if d.burdens is not None]
    _insert(connection, "burdens", chain.from_iterable(rows.burden_batches(*grid) for grid in grids))
    for loads in (draft.loads for draft in drafts if draft.loads is not None):
        _insert(connection, "loads", rows.load_batches(loads, steps))
        steps += loads.shape[1]


def _build(path: Path, first: Entry, registration: Draft) -> None:
    with closing(Connection(path, write=True)) as connection:
        for table in TABLES:
            connection.duck.execute(f"CREATE TABLE src.main.{table} {definition(table)}")
        _store(connection, [first], [registration], 0)
        connection.duck.execute("CHECKPOINT src")


def _connect(path: Path, *, write: bool) -> Connection:
    try:
        return Connection(path, write=write)
    except InUseError as error:
        raise InputError(f"{error}; a ledger takes one writer, and no reader meanwhile") from None


class Writer:
    """Get one from `create` or `resume`, and use it in a `with` statement.

    Do not `open()` the ledger's file in the same process: closing it would release the writer's lock.
    """

    def __init__(self, connection: Connection, key: Ed25519PrivateKey, *, new: bool = False) -> None:
        self.path = connection.path
        self.reader: Ledger = DatabaseLedger(connection, owner=False)
        self._connection, self._key = connection, key
        self._size, self._head = 0, GENESIS
        self._closed = False
        self._folder = self.path.resolve().parent
        try:
            if not new:
                check_catalog(connection)
            for entry in checked(self.reader.entries(), public_bytes(key)):
                self._size, self._head = entry.seq + 1, entry.hash
            self._burden_rows = connection.rows("SELECT count(*) FROM src.main.burdens")[0][0]
            ((vm, step),) = connection.rows("SELECT max(vm), max(step) FROM src.main.loads")
            self._loads = (0, 0) if vm is None or step is None else (vm + 1, step + 1)
        except BaseException:
            connection.close()
            raise

    @classmethod
    def create(cls, path: StrPath, key: Ed25519PrivateKey, registration: Draft) -> Self:
        """Start a ledger. It is built under another name, and appears at `path` complete or not at all."""
        path = Path(path)
        files.require_free(path)
        usable_path(path, write=True)
        for log in log_paths(path):
            if os.path.lexists(log):
                raise InputError(f"{log} is the log of an earlier ledger; move it away or use another name")
        first = _seal(registration, 0, GENESIS, key)
        registered_origin(first.kind, first.body, public_bytes(key))
        _loads_shape((0, 0), [registration])
        scratch = files.scratch_beside(path)
        with _signals_deferred():
            try:
                _build(scratch, first, registration)
                files.publish(scratch, path)
            except FileExistsError:
                raise files.already_exists(path) from None
            except (duckdb.Error, OSError, UndecidedError) as error:
                raise UndecidedError(f"cannot create {path} (is the disk full?): {cause(error)}") from None
            finally:
                for leftover in (scratch, *log_paths(scratch)):
                    leftover.unlink(missing_ok=True)
        return cls(_connect(path, write=True), key, new=True)

    @classmethod
    def resume(cls, path: StrPath, key: Ed25519PrivateKey) -> Self:
        """Continue a ledger, once its chain holds and `key` is its signer's."""
        path = Path(path)
        if not path.is_file():
            why = "an export cannot be continued" if path.is_dir() else "no such ledger to resume"
            raise InputError(f"{path}: {why}")
        usable_path(path, write=True)
        # Opening for writing folds the log into the file, so first see that the file is ours.
        with DatabaseLedger(connection := _connect(path, write=False)) as ledger:
            check_catalog(connection)
            list(checked(ledger.fetch([0]), public_bytes(key)))
        if not os.access(path, os.W_OK):
            raise InputError(f"cannot resume {path}: the file is not writable")
        return cls(_connect(path, write=True), key)

    def append(self, drafts: Sequence[Draft]) -> list[Entry]:
        """Store all of these or none. They are on the disk when this returns."""
        if self._closed:
            raise UndecidedError(f"the writer of {self.path} is closed")
        entries: list[Entry] = []
        for seq, draft in enumerate(drafts, self._size):
            entries.append(_seal(draft, seq, entries[-1].hash if entries else self._head, self._key))
        if not entries:
            return entries
        burden_rows = self._burden_rows + sum(d.burdens.size // 3 for d in drafts if d.burdens is not None)
        limits.within(self._size + len(entries), limits.MAX_ENTRIES, "entries")
        limits.within(burden_rows, limits.MAX_BURDENS, "rows of burdens")
        loads = _loads_shape(self._loads, drafts)
        duck = self._connection.duck
        with _signals_deferred():
            try:
                duck.begin()
                _store(self._connection, entries, drafts, self._loads[1])
                duck.commit()
                # DuckDB flushes its log but not the log's name, and makes a new log after each checkpoint.
                files.sync(self._folder)
            except (duckdb.Error, OSError) as error:
                # The commit may or may not have landed: only reading the file again can tell.
                self._closed = True
                self._connection.close()
                raise self._write_failure(error) from None
            except BaseException:
                with suppress(duckdb.Error):
                    duck.rollback()
                raise
            self._size, self._head = entries[-1].seq + 1, entries[-1].hash
            self._burden_rows, self._loads = burden_rows, loads
        return entries

    def _write_failure(self, error: Exception) -> UndecidedError:
        return UndecidedError(
            f"cannot write {self.path} (is the disk full?): {cause(error)}; committed entries are kept, "
            "in the ledger and any .wal beside it, and --resume continues from them"
        )

    def close(self) -> None:
        """Fold the log into the file, leaving one file."""
        if self._closed:
            return
        with _signals_deferred(), closing(self._connection):
            self._closed = True
            try:
                self._connection.duck.execute("CHECKPOINT src")
            except duckdb.Error as error:
                raise self._write_failure(error) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
