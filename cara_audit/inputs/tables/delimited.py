"""Text tables: the separator, the header under any title lines, and the rows with their line numbers."""

import csv
import re
from array import array
from collections import Counter
from collections.abc import Iterator
from itertools import accumulate, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cara_audit.errors import InputError
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.tables.table import ROLES, Table, looks_like_data, simple
from cara_audit.words import quoted

_SAMPLE_LINES = 60
_MAX_COLUMNS = 2**17
_KNOWN = frozenset(name for names in ROLES.values() for name in names)

_Sample = dict[int, list[str]]  # The first lines that hold anything, as cells, by line index.


class NoHeaderError(InputError):
    """The first row is data."""


def parse_delimited(text: str, name: str, options: ReadOptions, notes: Notes) -> Table:
    head = _head(text)
    separator = options.delimiter
    if head and (declared := re.fullmatch(r'"?sep=([^\w"])"?[,;\t]*\n?', head[min(head)])):
        separator = separator or declared[1]
        del head[min(head)]
    if not head:
        raise InputError(f"{name}: the file is empty")
    asked = (options.vm_column, options.time_column, options.load_column, options.host_column)
    known = _KNOWN | {simple(column) for column in asked if column and not column.isdigit()}
    separator = separator or _separator(head, known, options)
    sample = _split(head, separator)
    if not sample:
        raise InputError(f"{name}: no line can be read as a row of a table")
    if options.header:
        start = _header_line(sample, known)
        headers = sample[start]
        if all(map(looks_like_data, headers)):
            raise NoHeaderError(
                f"{name}, line {start + 1}: numbers where a header should be; use --no-header"
            )
    else:
        start = next((i for i, cells in sample.items() if not cells[0].startswith("#")), min(sample))
        headers = [str(i + 1) for i in range(max(len(cells) for i, cells in sample.items() if i >= start))]
    if len(headers) > _MAX_COLUMNS:
        raise InputError(f"{name}: {len(headers):,} columns, and the limit is {_MAX_COLUMNS:,}")
    notes.count("Title lines skipped above a table", sum(index < start for index in sample))
    cells, lines = _body(text, name, separator, start, headers, options.header, notes)
    width = len(headers)
    return Table(
        name,
        tuple(headers),
        len(lines),
        lambda index: pc.utf8_trim_whitespace(cells.take(np.arange(index, len(cells), width))),
        lambda row: f"{name}, line {lines[row]}",
        separator,
        options.header,
        lines - lines[0],
    )


def _lines(text: str) -> Iterator[str]:
    """The lines, a megabyte at a time. Unlike str.splitlines, only "\\n" ends one."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 2**20) + 1 or len(text)
        for line in text[start:end].removesuffix("\n").split("\n"):
            yield line + "\n"
        start = end


def _head(text: str) -> dict[int, str]:
    """The first lines that hold anything, by index, with a quoted cell's line breaks kept inside it."""
    filled = ((index, line) for index, line in enumerate(_lines(text)) if line.strip(" \t\n,;"))
    lines, head = list(islice(filled, _SAMPLE_LINES)), {}
    while lines:
        quotes = list(accumulate(line.count('"') for _, line in lines))
        opens = quotes[0] % 2 and re.search('(^|[\t;|,] *)"[^"]*$', lines[0][1])
        last = next((i for i, count in enumerate(quotes) if count % 2 == 0), 0) if opens else 0
        head[lines[0][0]] = "".join(line for _, line in lines[: last + 1])
        del lines[: last + 1]
    return head


def _trimmed(row: list[str]) -> list[str]:
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _split(head: dict[int, str], separator: str) -> _Sample:
    sample = {}
    for index, line in head.items():
        try:
            cells = _trimmed(next(csv.reader([line], delimiter=separator, skipinitialspace=True)))
        except csv.Error:
            continue
        if cells:
            sample[index] = cells
    return sample


def _usual_width(sample: _Sample) -> tuple[int, float]:
    """The commonest width in the sample's second half, which is past any titles, and its share."""
    widths = [len(cells) for cells in sample.values()][len(sample) // 2 :] or [0]
    width, count = Counter(widths).most_common(1)[0]
    return width, count / len(widths)


def _recognised(cells: list[str], known: frozenset[str]) -> int:
    return len({simple(cell) for cell in cells[:16] + cells[-16:]} & known)


def _separator(head: dict[int, str], known: frozenset[str], options: ReadOptions) -> str:
    """The mark that splits the rows and uncovers the most column names; on a tie, the rarer in values."""
    marks = "\t;|, "
    if not options.header and (
        options.decimal == "comma"
        or all(re.fullmatch(r"[0-9,]+( +[0-9][0-9,]*)+\s*", s) for s in head.values())
    ):
        marks = "\t;| ,"

    def merit(mark: str) -> tuple[bool, int, bool]:
        sample = _split(head, mark)
        width, share = _usual_width(sample)
        rows = [cells for cells in sample.values() if len(cells) > 1 and options.header]
        # Spaces also split a title into words, and a header such as "CPU usage".
        names = max((_recognised(r, known) for r in rows if mark != " " or len(r) == width), default=0)
        return width > 1, names if mark != " " else 0, share > 0.6

    best = max(marks, key=merit)
    if merit(best)[0] and not (best == "," and options.decimal == "comma" and not options.header):
        lone = options.header and any(simple(line) in ROLES["load"] for line in islice(head.values(), 1))
        return "\t" if lone and not merit(best)[1] else best
    return next((mark for mark in "\t;|," if mark in head[min(head)] and options.header), "\t")


def _header_line(sample: _Sample, known: frozenset[str]) -> int:
    """The line with the most column names we know; failing that, the first as wide as the rows."""
    width = _usual_width(sample)[0]

    def merit(index: int) -> tuple[int, bool]:
        cells = sample[index]
        names = _recognised(cells, known)
        full = len(cells) >= width and sum(map(bool, cells)) >= width - 1
        return names if full or names > 1 else 0, full

    return max(sample, key=merit)


def _body(
    text: str, name: str, separator: str, start: int, headers: list[str], has_header: bool, notes: Notes
) -> tuple[pa.Array, np.ndarray]:
    """Every cell, row after row, and the line on which each row starts."""
    reader = csv.reader(
        islice(_lines(text), start, None), delimiter=separator, skipinitialspace=True, strict=True
    )
    width, lines, chunks, done = len(headers), array("q"), [], 0
    cells: list[str] = []
    try:
        header = next(reader) if has_header else None
        done = reader.line_num
        for row in reader:
            line, done = start + done + 1, reader.line_num
            if row == header:
                notes.count("Repeated header lines skipped", 1)
                continue
            if len(row) != width or not row[0].strip():
                filled = _trimmed(row)
                if not filled:
                    continue
                if len(row) < width and filled[0].startswith(("#", "```")):
                    notes.count("Comment lines skipped", 1)
                    continue
                if len(row) < width or len(filled) > width:
                    raise InputError(f"{name}, line {line}: {_ragged(row, width, separator)}")
                row = row[:width]
            cells += row
            lines.append(line)
            if len(cells) >= 2**16:
                chunks.append(pa.array(cells, pa.string()))
                cells = []
    except csv.Error as error:
        raise InputError(
            f"{name}, line {start + done + 1}: bad quoting or an overlong cell ({error})"
        ) from None
    if not lines:
        raise InputError(f"{name}: no rows below the header on line {start + 1}")
    return pa.concat_arrays([*chunks, pa.array(cells, pa.string())]), np.array(lines)


def _ragged(row: list[str], width: int, separator: str) -> str:
    fix = "mend the line, or name the separator with --separator"
    if len(row) > width and separator == ",":
        fix = "a value that holds a comma needs quotes"
    return f"{len(row)} fields in {quoted(separator.join(row))} where the table has {width}; {fix}"
