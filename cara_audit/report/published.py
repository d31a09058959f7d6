"""Where a published text differs from ours. Their bytes decide: the cells only say where."""

import csv
import html
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

ABSENT = "(absent)"
_PROVENANCE = ("results_digest", "study")
_QUOTED = 100  # characters of a long text
_LEAD_IN = 40  # of those, before the first difference
_TABLE = re.compile(r'<section class="table" id="(\w{1,64})">')
_CELL = re.compile(r"<t[dh](?: [^<>]*)?>([^<]*)")

Grid = list[list[str]]  # the header, then the rows


@dataclass(frozen=True)
class Mismatch:
    """`row` counts from 1 below the header, which is row 0. `table` is set within the page."""

    file: str
    what: str
    published: str
    ledger: str
    table: str | None = None
    row: int | None = None
    column: str | None = None

    def __str__(self) -> str:
        place = [self.file]
        if self.table:
            place.append(f"part {self.table}")
        if self.row is None:
            place.append(self.what)
        else:
            place.append(f"row {self.row}, column {self.column}")
        return f"{', '.join(place)}: published {self.published}, ledger {self.ledger}"


def excerpts(published: str, ledger: str) -> tuple[str, str]:
    """Both texts, or the parts around their first difference if they are long."""
    same = next((k for k, (a, b) in enumerate(zip_longest(published, ledger)) if a != b), 0)
    start = same - _LEAD_IN if same > 2 * _LEAD_IN else 0

    def excerpt(text: str) -> str:
        before = "..." if start else ""
        after = "..." if len(text) > start + _QUOTED else ""
        return before + text[start : start + _QUOTED] + after

    return excerpt(published), excerpt(ledger)


def _csv(text: str) -> Grid:
    try:
        return list(csv.reader(io.StringIO(text, newline="")))
    except csv.Error:
        return []


def _markdown(text: str) -> Grid:
    return [line[2:-2].split(" | ") for line in text.split("\n") if line.startswith("| ")]


def _latex(text: str) -> Grid:
    return [line[:-3].split(" & ") for line in text.split("\n") if line.endswith(r" \\")]


_READERS = {".csv": _csv, ".md": _markdown, ".tex": _latex}


def page_grids(text: str) -> dict[str, Grid]:
    """The page's tables by name, from the lines as this program writes them."""
    grids: dict[str, Grid] = {}
    rows: Grid = []
    for line in text.split("\n"):
        if start := _TABLE.match(line):
            rows = grids.setdefault(start[1], [])
        elif line.startswith(("<tr", "<thead>")):
            rows.append(list(map(html.unescape, _CELL.findall(line))))
    return grids


def _cells(file: str, table: str | None, published: Grid, expected: Grid) -> Iterator[Mismatch]:
    """The first value that differs, after the first digest or id that does."""
    header = expected[0] if expected else []
    source_differs = False
    none: list[str] = []
    for row, (theirs, ours) in enumerate(zip_longest(published, expected, fillvalue=none)):
        for k, (found, wanted) in enumerate(zip_longest(theirs, ours, fillvalue=ABSENT)):
            if found == wanted:
                continue
            column = header[k] if k < len(header) else str(k + 1)
            if column not in _PROVENANCE:
                yield Mismatch(file, "value", *excerpts(found, wanted), table, row, column)
                return
            if not source_differs:
                yield Mismatch(file, "source", *excerpts(found, wanted), table, row, column)
            source_differs = True


def mismatches_in(name: str, theirs: str, ours: str) -> Iterator[Mismatch]:
    """At least one, if the texts differ."""
    if theirs == ours:
        return
    suffix = Path(name).suffix
    if suffix == ".html":
        published = page_grids(theirs)
        for table, grid in page_grids(ours).items():
            yield from _cells(name, table, published.get(table, grid), grid)
    elif read := _READERS.get(suffix):
        yield from _cells(name, None, read(theirs), read(ours))
    lines = zip_longest(theirs.split("\n"), ours.split("\n"))
    pair = next(pair for pair in lines if pair[0] != pair[1])
    yield Mismatch(name, "text", *excerpts(*(ABSENT if line is None else line for line in pair)))
