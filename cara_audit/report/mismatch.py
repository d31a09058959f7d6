"""Where a published text differs from ours."""

import csv
import io
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from itertools import zip_longest

from cara_audit.account.glossary import CERTIFIED
from cara_audit.account.phrases import Real
from cara_audit.report.formats import Table

ABSENT = "(absent)"
_PROVENANCE = ("results_digest", "study")
_WORDED = ("standing", "reason")  # columns of sentences, which each version words in its own way
_QUOTED = 100  # characters of a long text
_LEAD_IN = 40  # of those, before the first difference


@dataclass(frozen=True)
class Mismatch:
    """In a CSV file, `row` counts from 1 below the header. In any other, it is the line."""

    file: str
    what: str
    published: str
    ledger: str
    row: int | None = None
    column: str | None = None

    def __str__(self) -> str:
        place = f"line {self.row}" if self.row else self.what
        if self.column:
            place = f"row {self.row}, column {self.column}"
        return f"{self.file}, {place}: published {self.published}, ledger {self.ledger}"


def excerpts(published: str, ledger: str) -> tuple[str, str]:
    """Both texts, or the parts around their first difference if they are long."""
    same = next((k for k, (a, b) in enumerate(zip_longest(published, ledger)) if a != b), 0)
    start = same - _LEAD_IN if same > 2 * _LEAD_IN else 0

    def excerpt(text: str) -> str:
        before = "..." if start else ""
        after = "..." if len(text) > start + _QUOTED else ""
        return before + text[start : start + _QUOTED] + after

    return excerpt(published), excerpt(ledger)


def in_lines(name: str, theirs: str, ours: str) -> Iterator[Mismatch]:
    """The first line that differs, if any does."""
    lines = enumerate(zip_longest(theirs.split("\n"), ours.split("\n")), 1)
    if found := next(((row, pair) for row, pair in lines if pair[0] != pair[1]), None):
        texts = (ABSENT if line is None else line for line in found[1])
        yield Mismatch(name, "text", *excerpts(*texts), found[0])


def _grid(text: str) -> list[list[str]]:
    csv.field_size_limit(max(len(text), csv.field_size_limit()))  # one rule can name every VM
    try:
        return list(filter(None, csv.reader(io.StringIO(text, newline="")))) or [[]]
    except csv.Error:
        return [[]]


def _same_value(theirs: str, ours: str, kind: object) -> bool:
    """Only a number or a truth has several spellings: names such as 1.10 and 1.1 differ."""
    if isinstance(kind, bool):
        return theirs.lower() == ours
    try:
        return Decimal(theirs) == Decimal(ours) if isinstance(kind, Real | int) else theirs == ours
    except InvalidOperation:
        return False


def in_values(name: str, theirs: str, ours: str, table: Table, synthetic: bool) -> Iterator[Mismatch | str]:
    """The values that differ in two CSV files, whose columns are matched by name; and what is not compared.

    A synthetic study keeps its results in a later format, but not its id.
    """
    header, *rows = _grid(theirs)
    keys, *expected = _grid(ours)
    shared = [key for key in keys if key in header]
    if len(set(header)) < len(header) or "results_digest" not in shared or shared[0] == "label":
        yield Mismatch(name, "header", *excerpts(",".join(header), ",".join(keys)))
        return
    yield from (f"{name}, column {key} (not published)" for key in keys if key not in header)
    yield from (f"{name}, column {key} (unknown to this version)" for key in header if key not in keys)
    whole = sum(len(row) == len(header) for row in rows)
    if not len(rows) == whole == len(expected):
        published = f"{len(rows):,}, of which {whole:,} fit the header"
        yield Mismatch(name, "rows", published, f"{len(expected):,}")
        return
    for key in shared:
        at, own = header.index(key), keys.index(key)
        cells = (
            (number, found[at], wanted[own])
            for number, (found, wanted, typed) in enumerate(zip(rows, expected, table.rows, strict=True), 1)
            if not _same_value(found[at], wanted[own], typed[own] if own < len(typed) else "")
        )
        if not (differing := list(cells)):
            continue
        if key in _WORDED and not any(CERTIFIED in cell for cell in differing):
            yield f"{name}, column {key} (in other words)"
        elif key == "study" and synthetic:
            yield f"{name}, column {key} (another id)"
        else:
            row, found, wanted = differing[0]
            what = "source" if key in _PROVENANCE else "value"
            yield Mismatch(name, what, *excerpts(found, wanted), row, key)
