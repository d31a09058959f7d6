"""Text tables: the separator, and the header under any title lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import accumulate, chain, islice

from cara_audit.errors import InputError
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.tables.aligned import find_alignment, without_frame
from cara_audit.inputs.tables.rows import Body, lines_of, trimmed
from cara_audit.inputs.tables.table import KNOWN, ROLES, Table, check_shape, looks_like_data, simple
from cara_audit.inputs.tables.text import CHUNK

_SAMPLE_LINES = 60

_Sample = dict[int, list[str]]  # The first lines that hold anything, as cells, by line index.


class NoHeaderError(InputError):
    """The first row is data."""


def parse_delimited(blocks: Iterator[str], name: str, options: ReadOptions, notes: Notes) -> Table:
    """`blocks` is the text, cut at line ends."""
    text = ""
    while len(text) < CHUNK // 2 and (block := next(blocks, None)) is not None:
        text += block
    asked = (options.vm_column, options.time_column, options.load_column, options.host_column)
    known = KNOWN | {simple(column) for column in asked if column and not column.isdigit()}
    separator = options.delimiter
    aligned = find_alignment(text, name, known) if options.header and separator in (None, " ") else None
    if without_frame(text[:4096]) != text[:4096]:
        text, blocks = without_frame(text), map(without_frame, blocks)
    if aligned:
        notes.say("A table aligned with spaces is read by the positions of its columns.")
        blocks = aligned.tabbed(chain([text], blocks))
        return Body(name, "\t", aligned.headers, True, notes, " ").read(blocks, aligned.start)
    head = _head(text)
    if head and (declared := re.fullmatch(r'"?sep=([^\w"])"?[,;\t]*\n?', head[min(head)])):
        separator = separator or declared[1]
        del head[min(head)]
    if not head:
        raise InputError(f"{name}: the file is empty")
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
    check_shape(name, 0, len(headers))
    notes.count("Title lines skipped above a table", sum(index < start for index in sample))
    body = Body(name, separator, tuple(headers), options.header, notes, separator)
    return body.read(chain([text], blocks), start)


def _head(text: str) -> dict[int, str]:
    """The first lines that hold anything, by index, with a quoted cell's line breaks kept inside it."""
    filled = ((index, line) for index, line in enumerate(lines_of(text)) if line.strip(" \t\n,;"))
    lines, head = list(islice(filled, _SAMPLE_LINES)), {}
    while lines:
        quotes = list(accumulate(line.count('"') for _, line in lines))
        opens = quotes[0] % 2 and re.search('(^|[\t;|,] *)"[^"]*$', lines[0][1])
        last = next((i for i, count in enumerate(quotes) if count % 2 == 0), 0) if opens else 0
        head[lines[0][0]] = "".join(line for _, line in lines[: last + 1])
        del lines[: last + 1]
    return head


def _split(head: dict[int, str], separator: str) -> _Sample:
    sample = {}
    for index, line in head.items():
        try:
            cells = trimmed(next(csv.reader([line], delimiter=separator, skipinitialspace=True)))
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
