"""A DuckDB connection that can reach one file, and runs nothing that the file defines.

Macros and views in a file replace built-in functions and tables of a session that uses it. So the
session lives in memory, and the file is only ever attached, as `src`.
"""

import os
import re
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, ClassVar

import duckdb

from cara_audit.errors import CaraError, InputError, UndecidedError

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


def cause(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0][:300]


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
            self.duck.execute(
                f"ATTACH {_quoted(real)} AS src (TYPE duckdb{'' if self.write else ', READ_ONLY'})"
            )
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
