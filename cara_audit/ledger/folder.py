"""Reading a ledger from an export: JSON Lines and Parquet, with no database engine."""

import json
import os
import re
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cara_audit.errors import MalformedError, UndecidedError
from cara_audit.ledger import limits
from cara_audit.ledger.entries import Entry
from cara_audit.ledger.rows import schema
from cara_audit.ledger.tables import ROW_LIMITS, TABLES, Columns, Ledger, cause, refuse_newer

FILES = {"entries": "entries.jsonl", "burdens": "burdens.parquet", "loads": "loads.parquet"}

# Quoting a canonical body at most doubles it.
_MAX_LINE_BYTES = 2 * limits.MAX_BODY_BYTES + (1 << 16)
# What file managers, editors and file servers leave in a folder unasked. None of it is ever read.
_LITTER = re.compile(
    r"\..*|.*~|.*[:\uf03a]Zone\.Identifier|(eh)?thumbs\.db|desktop\.ini|Icon\r|__MACOSX|@eaDir|lost\+found"
    r"|\$RECYCLE\.BIN|System Volume Information",
    re.IGNORECASE,
)
_SEQ = re.compile(rb'\{ ?"seq": ?(-?[0-9]{1,18}),')


def parse_line(line: bytes) -> Entry:
    """One line of entries.jsonl: the six columns, in the table's order."""
    # Counted first, so that no line can unfold into millions of objects.
    bare = line.replace(b"\\\\", b"").replace(b'\\"', b"").split(b'"', 23)
    if len(bare) != 23 or sum(map(len, bare[::2])) > 256 or not _SEQ.match(line):
        raise MalformedError("a line of entries.jsonl is not an object of the six columns, seq first")
    del bare
    try:
        pairs = json.loads(line.decode(), object_pairs_hook=tuple)
        seq, *texts = (value for _, value in pairs)
        if [name for name, _ in pairs] != list(TABLES["entries"]) or {*map(type, texts)} != {str}:
            raise ValueError("wrong names or types")
        kind, body, *others = (len(text.encode()) for text in texts)
    except ValueError as error:
        raise MalformedError(f"a line of entries.jsonl is not an entry: {error}") from None
    limits.check_entry(body, max(kind, *others))
    return Entry(seq, *texts)


class FolderLedger(Ledger):
    def __init__(self, path: Path) -> None:
        self.path = path
        self._cached: tuple[int, Columns] = (-1, [])
        with ExitStack() as stack, self._reading():
            if not (path / FILES["entries"]).is_file():
                raise UndecidedError(f"{path} is not a ledger: the folder has no {FILES['entries']}")
            self._lines = stack.enter_context(open(path / FILES["entries"], "rb", buffering=1 << 16))
            if not (line := self._line_at(0)):
                raise UndecidedError(f"{path} is not a ledger: it has no entries")
            refuse_newer(parse_line(line).body)
            others = set(os.listdir(path)) - set(FILES.values())
            if unknown := sorted(name for name in others if not _LITTER.fullmatch(name)):
                raise MalformedError(f"the export holds the unknown file {unknown[0]!r}")
            self._tables = {table: self._open_table(table, stack) for table in ("burdens", "loads")}
            self._resources = stack.pop_all()

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (OSError, pa.ArrowException, UnicodeError) as error:
            raise UndecidedError(f"cannot read {self.path}: {cause(error)}") from None

    def _open_table(self, table: str, stack: ExitStack) -> pq.ParquetFile:
        name = FILES[table]
        if not (self.path / name).is_file():
            raise UndecidedError(f"the export {self.path} is incomplete: it has no {name}")
        source = stack.enter_context(pa.OSFile(os.fsencode(self.path / name)))
        if source.size() < 8 or source.read_at(4, source.size() - 4) != b"PAR1":
            raise UndecidedError(f"{self.path / name} is cut short, or is not Parquet; get a whole copy")
        file = pq.ParquetFile(source, pre_buffer=False)
        expected, found = ([f"{f.name} {f.type}" for f in s] for s in (schema(table), file.schema_arrow))
        if found != expected:
            raise MalformedError(f"{name} must have ({', '.join(expected)}), not ({', '.join(found)[:300]})")
        sizes = [file.metadata.row_group(group).num_rows for group in range(file.num_row_groups)]
        limits.within(sum(sizes), ROW_LIMITS[table], f"rows of {table}")
        limits.within(max(sizes, default=0), limits.MAX_ROW_GROUP, f"rows in a row group of {name}")
        if sum(sizes) != file.metadata.num_rows or min(sizes, default=0) < 0:
            raise MalformedError(f"{name} contradicts itself on its number of rows")
        return file

    def _line_at(self, offset: int) -> bytes:
        with self._reading():
            self._lines.seek(offset)
            line = self._lines.readline(_MAX_LINE_BYTES + 1)
        limits.within(len(line), _MAX_LINE_BYTES, "bytes in a line of entries.jsonl")
        if line and not line.endswith(b"\n"):
            raise UndecidedError(f"{self.path / FILES['entries']} is cut short: its last line does not end")
        return line

    @cached_property
    def _index(self) -> tuple["array[int]", "array[int]"]:
        """The seq and the offset of each line."""
        seqs, offsets, offset = array("q"), array("q"), 0
        while line := self._line_at(offset):
            match = _SEQ.match(line)
            if not match or (seqs and int(match[1]) < seqs[-1]):
                raise MalformedError(f"line {len(seqs) + 1} of entries.jsonl is no entry, or is out of order")
            seqs.append(int(match[1]))
            offsets.append(offset)
            offset += len(line)
            limits.within(len(seqs), limits.MAX_ENTRIES, "entries")
        return seqs, offsets

    def entries(self) -> Iterator[Entry]:
        for offset in self._index[1]:
            yield parse_line(self._line_at(offset))

    def _entries_at(self, seqs: set[int]) -> Iterator[Entry]:
        stored, offsets = self._index
        for seq in sorted(seqs):
            for offset in offsets[bisect_left(stored, seq) : bisect_right(stored, seq)]:
                yield parse_line(self._line_at(offset))

    def _group(self, table: str, group: int, names: list[str] | None = None) -> Columns:
        file = self._tables[table]
        with self._reading():
            rows = file.read_row_group(group, names, use_threads=False)
            if rows.num_rows != file.metadata.row_group(group).num_rows:
                raise MalformedError(f"{FILES[table]} contradicts itself on its number of rows")
            if any(column.null_count for column in rows.columns):
                raise MalformedError(f"table {table} holds a NULL")
            if not rows.num_rows:
                return [np.empty(0, np.int64) for _ in rows.columns]
            return [np.from_dlpack(column.combine_chunks()) for column in rows.columns]

    def scan(self, table: str, names: list[str] | None = None) -> Iterator[Columns]:
        for group in range(self._tables[table].num_row_groups):
            yield self._group(table, group, names)

    @cached_property
    def _ranges(self) -> np.ndarray:
        """The least and greatest seq in each row group, from the rows: stored statistics could lie."""
        ranges = [(s.min(), s.max()) if len(s) else (1, 0) for (s,) in self.scan("burdens", ["seq"])]
        return np.array(ranges, np.int64).reshape(-1, 2)

    def _burden_rows(self, seq: int, expected: int) -> Iterator[Columns]:
        for group in np.flatnonzero((self._ranges[:, 0] <= seq) & (seq <= self._ranges[:, 1])).tolist():
            if self._cached[0] != group:
                self._cached = (group, self._group("burdens", group))
            seqs, *columns = self._cached[1]
            own = np.flatnonzero(seqs == seq)
            yield [column[own] for column in columns]

    def close(self) -> None:
        self._resources.close()
