"""Text tables: the separator, and the header under any title lines. Our names for columns show both."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import NamedTuple

from cara_audit.errors import InputError
from cara_audit.inputs.column_names import KNOWN, ROLES
from cara_audit.inputs.flaws import Flaw
from cara_audit.inputs.headers import key_of, looks_like_data
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.tables.aligned import tabbed, without_frame
from cara_audit.inputs.tables.rows import Body, lines_of, split, trimmed
from cara_audit.inputs.tables.table import Table, check_shape

_SAMPLE_ROWS = 60
_SAMPLE_SIZE = 2**21
_REGULAR = 0.6  # of the sampled rows have one width, under the right separator
_DECLARED = re.compile(r'\s*"?sep=([^\w"\n\x80-\U0010ffff])"?[,;\t]*$', re.MULTILINE)


class NoHeaderError(Flaw):
    """The first row is data."""


class _Row(NamedTuple):
    lines: range  # from 0
    written: list[str]
    cells: list[str]
    names: int  # How many of its cells name a column that we know.


def parse_delimited(blocks: Iterator[str], name: str, options: ReadOptions, notes: Notes) -> Table:
    """`blocks` is the text, cut at line ends."""
    notes.apply(options, "separator", "header")
    asked = (options.vm_column, options.time_column, options.load_column, options.host_column)
    known = KNOWN | {key_of(column) for column in asked if column and not column.isdigit()}
    text = ""
    while len(text) < _SAMPLE_SIZE and (block := next(blocks, "")):
        text += block
    separator = options.delimiter
    if declared := _DECLARED.match(text):
        separator = separator or declared[1]
        text = "\n" * declared[0].count("\n") + text[declared.end() :]
    aligned = tabbed(text, blocks, name, known) if options.header and separator in (None, " ") else None
    if aligned:
        notes.say("A table aligned with spaces is read by the positions of its columns.")
        text, blocks, separator = next(aligned), aligned, "\t"
    elif without_frame(text[:4096]) != text[:4096]:
        text, blocks = without_frame(text), map(without_frame, blocks)
    filled = ((index, line) for index, line in enumerate(lines_of(text)) if line.strip(" \t\n,;"))
    head = dict(islice(filled, _SAMPLE_ROWS))
    if not head:
        raise InputError(f"{name}: the file is empty", code="empty")
    separator = separator or _separator(head, known, options)
    sample = _sample(head, separator, known)
    if not sample:
        raise InputError(f"{name}: no line can be read as a row of a table", code="empty")
    if options.header:
        first = _header(sample, name)
        body = Body(name, separator, len(first.cells), first.written, first.lines.stop, notes)
    else:
        first = next((row for row in sample if not row.cells[0].startswith("#")), sample[0])
        width = max(len(row.cells) for row in sample[sample.index(first) :])
        body = Body(name, separator, width, None, first.lines.start, notes)
    check_shape(name, 0, body.width)
    notes.count("Title lines skipped above a table", sample.index(first))
    table = body.read(chain([text.split("\n", body.line)[-1]], blocks))
    return replace(table, separator=" ") if aligned else table


def _sample(head: dict[int, str], separator: str, known: frozenset[str]) -> list[_Row]:
    numbers, lines = list(head), list(head.values())
    rows = []
    start = 0
    while start < len(lines):
        reader = split(lines[start:], separator)
        try:
            written, count = next(reader), reader.line_num
        except csv.Error:  # A title may leave a quote open.
            written, count = lines[start].replace('"', "").split(separator), 1
        if cells := trimmed(written):
            names = len(known.intersection(map(key_of, cells[:16] + cells[-16:])))
            rows.append(_Row(range(numbers[start], numbers[start + count - 1] + 1), written, cells, names))
        start += count
    return rows


def _usual_width(sample: list[_Row]) -> tuple[int, float]:
    """The commonest width in the sample's second half, which is past any titles, and its share."""
    widths = [len(row.cells) for row in sample[len(sample) // 2 :]] or [0]
    width, count = Counter(widths).most_common(1)[0]
    return width, count / len(widths)


def _header(sample: list[_Row], name: str) -> _Row:
    """The row with the most column names we know; failing that, the first as wide as the rows."""
    width = _usual_width(sample)[0]

    def merit(row: _Row) -> tuple[int, bool]:
        full = len(row.cells) >= width and sum(map(bool, row.cells)) >= width - 1
        return row.names if full or row.names > 1 else 0, full

    header = max(sample, key=merit)
    if all(map(looks_like_data, header.cells)):
        line = header.lines.start + 1
        cause = f"{name}, line {line}: numbers where a header should be"
        raise NoHeaderError(cause, "use --no-header", code="no-header", line=line)
    return header


def _separator(head: dict[int, str], known: frozenset[str], options: ReadOptions) -> str:
    """The mark that splits the rows and uncovers the most column names; on a tie, the rarer in values."""
    spaced = all(re.fullmatch(r"[0-9,]+( +[0-9][0-9,]*)+\s*", line) for line in head.values())
    comma_is_decimal = not options.header and options.decimal == "comma"
    marks = "\t;| ," if comma_is_decimal or (spaced and not options.header) else "\t;|, "

    def merit(mark: str) -> tuple[bool, int, bool]:
        sample = _sample(head, mark, known) if any(mark in line for line in head.values()) else []
        width, share = _usual_width(sample)
        # Spaces also split a title into words, and "CPU usage".
        names = [row.names for row in sample if len(row.cells) > 1 and options.header and mark != " "]
        return width > 1, max(names, default=0), share > _REGULAR

    merits = {mark: merit(mark) for mark in marks}
    best = max(marks, key=merits.__getitem__)
    splits, names, _ = merits[best]
    first = head[min(head)]
    if not splits and options.header:
        return next((mark for mark in "\t;|," if mark in first), "\t")
    one_column = key_of(first) in ROLES["load"] and not names
    # A tab stands for no separator at all.
    return "\t" if one_column or not splits or (comma_is_decimal and best == ",") else best
