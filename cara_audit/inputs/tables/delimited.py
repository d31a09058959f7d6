"""Text tables: the separator, and the header under any title lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import accumulate, chain, islice

from cara_audit.errors import InputError
from cara_audit.inputs.column_names import KNOWN, ROLES
from cara_audit.inputs.flaws import Flaw, hint
from cara_audit.inputs.headers import key_of, looks_like_data
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.tables.aligned import find_alignment, without_frame
from cara_audit.inputs.tables.rows import Body, lines_of, trimmed
from cara_audit.inputs.tables.table import Table, check_shape
from cara_audit.inputs.tables.text import CHUNK

_SAMPLE_LINES = 60
_REGULAR = 0.6  # of the sampled rows have one width, under the right separator

_Sample = dict[int, list[str]]  # The first lines that hold anything, as cells, by line index.


class NoHeaderError(Flaw):
    """The first row is data."""


def parse_delimited(blocks: Iterator[str], name: str, options: ReadOptions, notes: Notes) -> Table:
    """`blocks` is the text, cut at line ends."""
    notes.apply(options, "separator", "header")
    text = ""
    while len(text) < CHUNK // 2 and (block := next(blocks, None)) is not None:
        text += block
    asked = (options.vm_column, options.time_column, options.load_column, options.host_column)
    known = KNOWN | {key_of(column) for column in asked if column and not column.isdigit()}
    separator = options.delimiter
    aligned = find_alignment(text, name, known) if options.header and separator in (None, " ") else None
    if without_frame(text[:4096]) != text[:4096]:
        text = without_frame(text)
        blocks = map(without_frame, blocks)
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
    start, headers = _header(sample, name, known) if options.header else _numbers(sample)
    check_shape(name, 0, len(headers))
    notes.count("Title lines skipped above a table", sum(index < start for index in sample))
    body = Body(name, separator, tuple(headers), options.header, notes, separator)
    return body.read(chain([text], blocks), start)


def _header(sample: _Sample, name: str, known: frozenset[str]) -> tuple[int, list[str]]:
    """The line with the most column names we know; failing that, the first as wide as the rows."""
    width = _usual_width(sample)[0]

    def merit(index: int) -> tuple[int, bool]:
        cells = sample[index]
        names = _recognised(cells, known)
        full = len(cells) >= width and sum(map(bool, cells)) >= width - 1
        return names if full or names > 1 else 0, full

    start = max(sample, key=merit)
    if all(map(looks_like_data, sample[start])):
        cause = f"{name}, line {start + 1}: numbers where a header should be"
        raise NoHeaderError(cause, hint("use {}", "--no-header"))
    return start, sample[start]


def _numbers(sample: _Sample) -> tuple[int, list[str]]:
    """The first row of a table with no header, and the columns' positions as their names."""
    start = next((index for index, cells in sample.items() if not cells[0].startswith("#")), min(sample))
    width = max(len(cells) for index, cells in sample.items() if index >= start)
    return start, [str(index + 1) for index in range(width)]


def _head(text: str) -> dict[int, str]:
    """The first lines that hold anything, by index, with a quoted cell's line breaks kept inside it."""
    filled = ((index, line) for index, line in enumerate(lines_of(text)) if line.strip(" \t\n,;"))
    lines = list(islice(filled, _SAMPLE_LINES))
    head = {}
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
    return len({key_of(cell) for cell in cells[:16] + cells[-16:]} & known)


def _separator(head: dict[int, str], known: frozenset[str], options: ReadOptions) -> str:
    """The mark that splits the rows and uncovers the most column names; on a tie, the rarer in values."""
    marks = "\t;|, "
    if not options.header:
        spaced = all(re.fullmatch(r"[0-9,]+( +[0-9][0-9,]*)+\s*", line) for line in head.values())
        if spaced or options.decimal == "comma":
            marks = "\t;| ,"

    def merit(mark: str) -> tuple[bool, int, bool]:
        sample = _split(head, mark)
        width, share = _usual_width(sample)
        names = 0
        if options.header and mark != " ":  # Spaces also split a title into words, and "CPU usage".
            names = max((_recognised(cells, known) for cells in sample.values() if len(cells) > 1), default=0)
        return width > 1, names, share > _REGULAR

    best = max(marks, key=merit)
    splits, names, _ = merit(best)
    first = head[min(head)]
    if not options.header:  # A tab stands for no separator at all.
        return best if splits and not (best == "," and options.decimal == "comma") else "\t"
    if not splits:
        return next((mark for mark in "\t;|," if mark in first), "\t")
    return "\t" if key_of(first) in ROLES["load"] and not names else best
