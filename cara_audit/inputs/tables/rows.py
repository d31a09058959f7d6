"""The rows of a text table, with their line numbers.

Arrow splits each block in which every line is one row of data. It knows no line numbers and passes over bad
quoting, so the csv module splits the others.
"""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw
from cara_audit.inputs.names import in_parts
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.tables.cells import end_to_end
from cara_audit.inputs.tables.table import Table, check_shape
from cara_audit.words import quoted

_ANNOTATIONS = ("#datatype", "#group", "#default")  # InfluxDB puts them above each header.
_PER_COLUMN = 2**12  # characters in a block, since each of its columns costs as much as many cells
_NUMBER = r"^[-+]?[0-9.,]*([eE][-+]?[0-9]+)?$"


def lines_of(text: str) -> Iterator[str]:
    return (line[0] for line in re.finditer(".*\n", text))


def split(lines: Iterable[str], separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)


def trimmed(row: list[str]) -> list[str]:
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


@dataclass
class Body:
    """Reads the rows once. `line` counts the lines so far, and `header` is that row as it was written."""

    name: str
    separator: str
    width: int
    header: list[str] | None
    line: int
    notes: Notes

    def read(self, blocks: Iterator[str]) -> Table:
        name = self.name
        above = self.line
        pieces: list[list[pa.Array]] = [[] for _ in range(self.width)]
        lines: list[Sequence[int] | np.ndarray] = []
        repeating: list[bool] = []
        for block in blocks:
            while len(block) < _PER_COLUMN * self.width and (more := next(blocks, "")):
                block += more
            count = block.count("\n")
            check_shape(name, self.line + count - above, self.width)
            columns, numbers = self._at_once(block, count) or self._by_line(block, count, blocks)
            if len(numbers):
                lines.append(numbers)
                repeating = repeating or list(map(_repeats, columns))
                for piece, column, repeats in zip(pieces, columns, repeating, strict=True):
                    piece.append(column.dictionary_encode() if repeats else column)
        if not lines:
            raise InputError(f"{name}: no rows below the header on line {above}", code="empty")

        def cells(index: int) -> pa.Array:
            if len(pieces[index]) > 1:  # The pieces are let go, so that the column is held only once.
                pieces[index] = [end_to_end(pieces[index])]
            return pieces[index][0]

        return Table(
            name,
            tuple(trimmed(self.header) if self.header else map(str, range(1, self.width + 1))),
            sum(map(len, lines)),
            cells,
            in_parts(map(len, lines), lambda block, row: f"{name}, line {lines[block][row]}"),
            self.separator,
            has_header=bool(self.header),
            offsets=lambda: np.concatenate(lines) - lines[0][0],
            numeric=frozenset(i for i, piece in enumerate(pieces) if i >= 256 or _has_numbers(piece[0])),
        )

    def _at_once(self, block: str, count: int) -> tuple[list[pa.Array], range] | None:
        mark = re.escape(self.separator)
        well_quoted = f'\\A(("([^"\\n]|"")*"|[^"\\n{mark}]*)[\\n{mark}])*\\z'
        data = block.encode(errors="replace")
        if '"' in block and not pc.match_substring_regex(pa.scalar(data), well_quoted).as_py():
            return None
        if self.separator == " " and (block.startswith(" ") or "  " in block or "\n " in block):
            return None
        if "#" in block and any(word in block for word in _ANNOTATIONS):
            return None
        most = min(block.partition("\n")[0].count(self.separator) + 1, 2 * self.width + 16)
        types = {f"f{index}": pa.string() for index in range(most)}
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(
                    use_threads=False, block_size=len(data) + 1, autogenerate_column_names=True
                ),
                pyarrow.csv.ParseOptions(delimiter=self.separator),
                pyarrow.csv.ConvertOptions(column_types=types, check_utf8=False),
            )
        except pa.ArrowInvalid:
            return None
        if len(table) != count or not self.width <= table.num_columns <= most:
            return None
        columns = [pc.utf8_trim_whitespace(column.chunk(0)) for column in table.columns]
        if any(pc.any(pc.not_equal(column, "")).as_py() for column in columns[self.width :]):
            return None
        # One column that is never empty, nor like its header, rules out blank rows and repeated headers.
        for column, header in zip(columns[:3], self.header or [""] * 3, strict=False):
            if not any(pc.any(pc.equal(column, cell)).as_py() for cell in ("", header.strip())):
                self.line += count
                return columns[: self.width], range(self.line - count + 1, self.line + 1)
        return None

    def _by_line(self, block: str, count: int, blocks: Iterator[str]) -> tuple[list[pa.Array], np.ndarray]:
        def lines() -> Iterator[str]:
            nonlocal count
            yield from lines_of(block)
            for more in blocks:  # Reached only from inside a quoted cell.
                count += more.count("\n")
                yield from lines_of(more)

        reader = split(lines(), self.separator)
        cells: list[str] = []
        numbers = []
        try:
            while reader.line_num < count:
                line = self.line + reader.line_num + 1
                if (row := next(reader)) and self._is_data(row, line):
                    cells += row[: self.width]
                    numbers.append(line)
            flat = pc.utf8_trim_whitespace(pa.array(cells, pa.string()))
        except (csv.Error, UnicodeError) as error:
            cause = f"{self.name}, line {line}: bad quoting or an overlong cell ({error})"
            raise InputError(cause, code="quoting", line=line) from None
        self.line += count
        return [flat.take(np.arange(i, len(flat), self.width)) for i in range(self.width)], np.array(numbers)

    def _is_data(self, row: list[str], line: int) -> bool:
        width = self.width
        if row == self.header:
            self.notes.count("Repeated header lines skipped", 1)
            return False
        filled = row if len(row) == width and row[0].strip() else trimmed(row)
        if not filled:
            return False
        if filled[0] in _ANNOTATIONS or (len(row) < width and filled[0].startswith(("#", "```"))):
            self.notes.count("Comment lines skipped", 1)
            return False
        if len(filled) <= width <= len(row):
            return True
        shown = quoted(self.separator.join(row))
        cause = f"{self.name}, line {line}: {len(row)} fields in {shown} where the table has {width}"
        if len(row) > width and self.separator == ",":
            raise Flaw(cause, "a value that holds a comma needs quotes", code="fields", line=line)
        remedy = "name the separator with --separator"
        raise Flaw(cause, "mend the line", remedy, code="fields", line=line)


def _repeats(column: pa.Array) -> bool:
    """Names and dates do, so as codes they take a fraction of the memory."""
    return len(column) > 2**14 and 2 * len(pc.unique(column)) < len(column)


def _has_numbers(column: pa.Array) -> bool:
    return pc.all(pc.match_substring_regex(column[:64].cast(pa.string()), _NUMBER)).as_py()
