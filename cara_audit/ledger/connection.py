"""A DuckDB connection that can reach one file, and runs nothing that the file defines.

Macros and views in a file replace built-in functions and tables of a session that uses it. So the
session lives in memory, and the file is only ever attached, as `src`, and may hold only three plain tables.
"""

import os
import re
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, ClassVar

import duckdb

from cara_audit.errors import CaraError, InputError, MalformedError, UndecidedError
from cara_audit.ledger import limits
from cara_audit.ledger.tables import ROW_LIMITS, TABLES, cause, refuse_newer

_SETTINGS: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "allow_community_extensions": False,
    "python_enable_replacements": False,
    "memory_limit": "400MB",
    "temp_directory": "",
    "threads": 1,
    "checkpoint_threshold": "64MB",
    # Merging row groups would hold all of their bodies in memory at once.
    "max_vacuum_tasks": 0,
    "storage_compatibility_version": "v1.0.0",
}
# What a file can define besides tables: the function that lists it, its name, and a condition.
_OTHER_OBJECTS = {
    "view": ("duckdb_views", "view_name", "NOT internal"),
    "macro": ("duckdb_functions", "function_name", "true"),
    "schema": ("duckdb_schemas", "schema_name", "schema_name <> 'main'"),
    "index": ("duckdb_indexes", "index_name", "true"),
    "sequence": ("duckdb_sequences", "sequence_name", "true"),
    "type": ("duckdb_types", "type_name", "NOT internal"),
    "comment on table": ("duckdb_tables", "table_name", "comment IS NOT NULL"),
    "comment on column": ("duckdb_columns", "column_name", "comment IS NOT NULL"),
    "trigger": ("duckdb_triggers", "trigger_name", "true"),
}


class InUseError(UndecidedError):
    """Another reader or writer has the file open."""


def _quoted(text: object) -> str:
    return "'" + str(text).replace("'", "''") + "'"


def log_paths(path: Path) -> list[Path]:
    """Where DuckDB keeps committed rows that are not yet in the file."""
    real = os.path.realpath(path)
    head, mark, tail = real.partition("?")  # DuckDB takes what follows for a URL's query.
    suffixes = (".wal", ".wal.checkpoint", ".wal.recovery", ".checkpoint.wal", ".recovery.wal")
    names = [name for suffix in suffixes for name in (real + suffix, head + suffix + mark + tail)]
    return [Path(name) for name in dict.fromkeys(names)]


def usable_path(path: Path, *, write: bool) -> str:
    """The absolute path, which DuckDB cannot take for a URL; InputError if it would still misread it."""
    real = os.path.realpath(path)
    if re.search(r"[\ud800-\udfff]", real):
        raise InputError(f"DuckDB cannot open {path}: the path is not valid UTF-8")
    if "\\" in real and os.sep == "/":
        raise InputError(f"DuckDB would take the backslash in {real} for a slash, and open another file")
    if "?" in real and write:
        raise InputError(f"cannot write {path}: DuckDB misplaces its log when the path holds a '?'")
    return real


def _in_plain_words(error: BaseException) -> str:
    text = str(error)
    if "Could not read enough bytes" in text or "Could not read all bytes" in text:
        return "the file is cut short, as by an unfinished download or copy; get a whole copy"
    if "Corrupt database file" in text:
        return "the file is damaged, since a part of it does not match its checksum; get a fresh copy"
    return cause(error)


class Connection:
    # DuckDB's file lock belongs to the process: it does not keep two of our own connections apart,
    # and closing either would drop it.
    _open: ClassVar["weakref.WeakSet[Connection]"] = weakref.WeakSet()

    def __init__(self, path: Path, *, write: bool) -> None:
        """Attach `path`. With `write`, DuckDB creates it if it is missing."""
        self.path, self.write = path, write
        real = usable_path(path, write=write)
        for other in list(self._open):
            if (write or other.write) and other._holds(real):
                raise InUseError(f"{path} is already open in this process")
        self.duck = duckdb.connect(":memory:", config=_SETTINGS)
        try:
            with self.reading():
                self._attach(real)
            self._identity = os.stat(real)
        except BaseException:
            self.close()
            raise
        self._open.add(self)

    def _holds(self, real: str) -> bool:
        return os.path.exists(real) and os.path.samestat(os.stat(real), self._identity)

    def _attach(self, real: str) -> None:
        allowed = ", ".join(map(_quoted, [real, *log_paths(self.path)]))
        self.duck.execute(
            f"SET enable_progress_bar = false; SET allowed_paths = [{allowed}];"
            "SET enable_external_access = false; SET lock_configuration = true"
        )
        try:
            mode = "" if self.write else ", READ_ONLY"
            self.duck.execute(f"ATTACH {_quoted(real)} AS src (TYPE duckdb{mode})")
        except duckdb.IOException as error:
            text = str(error).replace(real, "")
            if "Conflicting lock" in text or "Could not set lock" in text or "another process" in text:
                raise InUseError(f"{self.path} is locked: another process is using it") from None
            if "not a valid DuckDB database" in text:
                raise UndecidedError(f"{self.path} is not a ledger: it is not a DuckDB file") from None
            raise

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Turn whatever DuckDB raises on a damaged file into an UndecidedError."""
        try:
            yield
        except CaraError:
            raise
        except (duckdb.Error, UnicodeError, OSError, RuntimeError) as error:
            if isinstance(error.__cause__ or error.__context__, KeyboardInterrupt):
                raise KeyboardInterrupt from None
            raise UndecidedError(f"cannot read {self.path}: {_in_plain_words(error)}") from None

    def rows(self, query: str) -> list[tuple[Any, ...]]:
        with self.reading():
            return self.duck.execute(query).fetchall()

    def close(self) -> None:
        self._open.discard(self)
        with suppress(duckdb.Error):
            self.duck.close()


def definition(table: str) -> str:
    return "(" + ", ".join(f'"{name}" {type_}' for name, type_ in TABLES[table].items()) + ")"


def _require_plain(table: str, sql: str) -> None:
    """Compare whole definitions, which show generated columns, defaults, collations and constraints."""
    expected, found = (text[text.find("(") :].replace('"', "") for text in (definition(table), sql))
    if re.sub(r"\s*;\s*\Z", "", found) != expected:
        raise MalformedError(f"table {table} must be {expected}, but is {found[:300]}")


def _listed(connection: Connection, function: str, columns: str, condition: str) -> list[tuple]:
    return connection.rows(
        f"SELECT {columns} FROM system.main.{function}() WHERE database_name = 'src' AND {condition}"
    )


def _other_objects(connection: Connection) -> Iterator[tuple[str, str]]:
    for what, listing in _OTHER_OBJECTS.items():
        if not (what == "trigger" and duckdb.__version__.startswith("1.")):
            yield from ((what, name) for (name,) in _listed(connection, *listing))


def check_catalog(connection: Connection) -> None:
    """Raise unless the file is a container of a known format, within the limits. Reads only plain tables."""
    tables = dict(_listed(connection, "duckdb_tables", "table_name, sql", "schema_name = 'main'"))
    others = list(_other_objects(connection))
    if not TABLES.keys() & {*tables, *(name for _, name in others)}:
        raise UndecidedError(f"{connection.path} is not a ledger: it has no table of entries")
    if "entries" in tables and not others:
        _refuse_newer(connection)
    if others:
        what, name = others[0]
        raise MalformedError(f"the ledger holds the {what} {name[:80]!r}; only three plain tables may exist")
    for table in sorted(tables.keys() | TABLES.keys()):
        if table not in TABLES:
            raise MalformedError(f"the ledger holds the unknown table {table[:80]!r}")
        if table not in tables:
            raise MalformedError(f"the ledger has no table {table}")
        _require_plain(table, tables[table])
    for table, size in _listed(connection, "duckdb_tables", "table_name, estimated_size", "true"):
        limits.within(size, ROW_LIMITS[table], f"rows of {table}")
    if not connection.rows("SELECT seq FROM src.main.entries LIMIT 1"):
        raise UndecidedError(f"{connection.path} is not a ledger: it has no entries")


def _refuse_newer(connection: Connection) -> None:
    """A later format may have other tables and columns, but keeps a stored seq and body."""
    plain = "table_name = 'entries' AND column_default IS NULL"
    stored = dict(_listed(connection, "duckdb_columns", "column_name, data_type", plain))
    if (stored.get("seq"), stored.get("body")) == ("BIGINT", "VARCHAR"):
        first = "FROM src.main.entries WHERE seq = 0 LIMIT 1"
        cut = f"CASE WHEN strlen(body) <= {limits.MAX_BODY_BYTES} THEN body END"
        for size, body in connection.rows(f"SELECT strlen(body), {cut} {first}"):
            limits.within(size or 0, limits.MAX_BODY_BYTES, "bytes in a body")
            refuse_newer(body or "")
