"""The rows of a text table, with their line numbers.

Arrow parses each block that is plainly regular. Any other goes line by line, to skip what is not data and to
name the line of what is wrong.
"""

import csv
import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw, hint
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.tables.cells import end_to_end, release_memory
from cara_audit.inputs.tables.table import Table, check_shape
from cara_audit.words import quoted

_ANNOTATIONS = ("#datatype", "#group", "#default")  # InfluxDB puts them above each header.
_PER_COLUMN = 2**12  # characters in a block, since each of its columns costs as much as many cells
_NUMBER = r"^\s*[-+]?[0-9.,]*([eE][-+]?[0-9]+)?\s*$"


def lines_of(text: str) -> Iterator[str]:
    """The lines, split as they are needed. Unlike str.splitlines, only "\\n" ends one."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 2**14) + 1 or len(text)
        for line in text[start:end].removesuffix("\n").split("\n"):
            yield line + "\n"
        start = end


def trimmed(row: list[str]) -> list[str]:
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


@dataclass
class Body:
    """Reads the rows once. `written` is the separator that the user sees in the file."""

    name: str
    separator: str
    headers: tuple[str, ...]
    has_header: bool
    notes: Notes
    written: str
    _line: int = 0  # How many lines have been read.
    _header: list[str] | None = None
    _blocks: list[list[pa.Array]] = field(default_factory=list)
    _lines: list[Sequence[int] | np.ndarray] = field(default_factory=list)
    _starts: list[int] = field(default_factory=lambda: [0])
    _repeating: list[bool] = field(default_factory=list)

    def read(self, blocks: Iterator[str], start: int) -> Table:
        """The table whose header, or first row, follows `start` lines."""
        blocks = _at_least(blocks, _PER_COLUMN * len(self.headers))
        self._line = start
        text = next(blocks).split("\n", start)[-1]
        if self.has_header:
            reader = self._reader(lines_of(text))
            try:
                self._header = next(reader)
            except csv.Error as error:
                raise self._misquoted(start + 1, error) from None
            self._line += reader.line_num
            text = text.split("\n", reader.line_num)[-1]
        block: str | None = text
        while block is not None:
            count = block.count("\n")
            check_shape(self.name, self._line + count - start - 1, len(self.headers))
            if not block.strip() or self._regular(block, count):
                self._line += count
            else:
                self._irregular(block, count, blocks)
            block = next(blocks, None)
        if not self._blocks:
            raise InputError(f"{self.name}: no rows below the header on line {start + 1}")
        return self._table()

    def _table(self) -> Table:
        name = self.name
        lines = self._lines
        starts = self._starts
        pieces = dict(enumerate(zip(*self._blocks, strict=True)))
        whole: dict[int, pa.Array] = {}

        def cells(index: int) -> pa.Array:
            if index not in whole:  # Its pieces are let go, so that the column is held only once.
                whole[index] = end_to_end(pa.chunked_array(pieces.pop(index)))
                release_memory(len(whole[index]))
            return whole[index]

        def where(row: int) -> str:
            block = bisect_right(starts, row) - 1
            return f"{name}, line {lines[block][row - starts[block]]}"

        numeric = frozenset(
            index
            for index, column in enumerate(self._blocks[0][:256])
            if pc.all(pc.match_substring_regex(column[:64].cast(pa.string()), _NUMBER)).as_py()
        )
        self._blocks = []
        return Table(
            name,
            self.headers,
            starts[-1],
            cells,
            where,
            self.written,
            self.has_header,
            lambda: np.concatenate(lines) - lines[0][0],
            numeric=numeric | frozenset(range(256, len(self.headers))),
        )

    def _keep(self, columns: list[pa.Array], lines: Sequence[int] | np.ndarray) -> None:
        if not self._blocks:
            many = len(lines) > 2**14
            self._repeating = [many and 2 * len(pc.unique(column)) < len(lines) for column in columns]
        pairs = zip(columns, self._repeating, strict=True)
        self._blocks.append([_stored(column, repeats) for column, repeats in pairs])
        self._lines.append(lines)
        self._starts.append(self._starts[-1] + len(lines))

    def _regular(self, block: str, count: int) -> bool:
        """Keep the block if each of its lines is one full row. Arrow would pass over bad quoting."""
        mark = re.escape(self.separator)
        width = len(self.headers)
        if self.separator == " " and (block[0] == " " or "  " in block or "\n " in block):
            return False
        try:
            data = block.encode()
            if '"' in block:
                cell = f'("([^"\\n]|"")*"|[^"\\n{mark}]*)'
                whole = f"\\A({cell}[\\n{mark}])*\\z"
                if not pc.match_substring_regex(pa.array([data], pa.large_binary()), whole)[0].as_py():
                    return False
            names = list(map(str, range(len(next(self._reader(lines_of(block)))))))
            if not width <= len(names) <= 2 * width + 16:
                return False
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
                pyarrow.csv.ParseOptions(delimiter=self.separator),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
            )
        except (pa.ArrowInvalid, csv.Error, UnicodeError):
            return False
        columns = [column.combine_chunks() for column in table.columns]
        if len(table) != count or any(pc.any(_filled(column)).as_py() for column in columns[width:]):
            return False
        # A header or a blank row, in any of the first columns that a row of data always fills.
        for column, header in islice(zip(columns, self._header or [""] * width, strict=False), min(width, 3)):
            cells = pc.utf8_trim_whitespace(pc.unique(column))
            if (
                not pc.any(pc.is_in(cells, pa.array(["", header.strip()]))).as_py()
                and "#datatype" not in block
            ):
                self._keep(columns[:width], range(self._line + 1, self._line + 1 + count))
                return True
        return False

    def _irregular(self, block: str, count: int, blocks: Iterator[str]) -> None:
        def lines() -> Iterator[str]:
            nonlocal count
            yield from lines_of(block)
            for more in blocks:  # Reached only from inside a quoted cell.
                count += more.count("\n")
                yield from lines_of(more)

        reader = self._reader(lines())
        width = len(self.headers)
        numbers = []
        done = 0
        cells: list[str] = []
        try:
            while done < count:
                row = next(reader)
                line = self._line + done + 1
                done = reader.line_num
                if self._is_data(row, line):
                    cells += row[:width]
                    numbers.append(line)
            flat = pa.array(cells, pa.string())
        except (csv.Error, UnicodeError) as error:
            raise self._misquoted(self._line + done + 1, error) from None
        self._line += count
        if numbers:
            self._keep([flat.take(np.arange(i, len(flat), width)) for i in range(width)], np.array(numbers))

    def _is_data(self, row: list[str], line: int) -> bool:
        width = len(self.headers)
        if row == self._header:
            self.notes.count("Repeated header lines skipped", 1)
            return False
        if len(row) == width and row[0].strip() and row[0] not in _ANNOTATIONS:
            return True
        filled = trimmed(row)
        if not filled:
            return False
        if filled[0] in _ANNOTATIONS or (len(row) < width and filled[0].startswith(("#", "```"))):
            self.notes.count("Comment lines skipped", 1)
            return False
        if len(row) < width or len(filled) > width:
            row_shown = quoted(self.separator.join(row))
            cause = f"{self.name}, line {line}: {len(row)} fields in {row_shown} where the table has {width}"
            if len(row) > width and self.separator == ",":
                raise Flaw(cause, "a value that holds a comma needs quotes")
            raise Flaw(cause, "mend the line", hint("name the separator with {}", "--separator"))
        return True

    def _reader(self, lines: Iterator[str]) -> Any:
        return csv.reader(lines, delimiter=self.separator, skipinitialspace=True, strict=True)

    def _misquoted(self, line: int, error: Exception) -> InputError:
        return InputError(f"{self.name}, line {line}: bad quoting or an overlong cell ({error})")


def _at_least(blocks: Iterator[str], size: int) -> Iterator[str]:
    held: list[str] = []
    for block in blocks:
        held.append(block)
        if sum(map(len, held)) >= size:
            yield "".join(held)
            held = []
    if held:
        yield "".join(held)


def _stored(column: pa.Array, repeats: bool) -> pa.Array:
    column = pc.utf8_trim_whitespace(column)
    return column.dictionary_encode() if repeats else column


def _filled(column: pa.Array) -> pa.Array:
    return pc.not_equal(pc.utf8_trim_whitespace(column), "")
