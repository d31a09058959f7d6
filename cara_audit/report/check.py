"""Whether a published report's tables are those of a ledger."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

from cara_audit.ledger import files
from cara_audit.report.content import Content, Figure
from cara_audit.report.page import checked_part
from cara_audit.report.publish import PAGE, TABLES, table_files
from cara_audit.report.published import READERS, Grid, page_blocks

MAX_BYTES = 64 << 20
ABSENT = "(absent)"
_PROVENANCE = ("results_digest", "study")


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
        place = [self.file, self.table and f"part {self.table}"]
        place += [f"row {self.row}", f"column {self.column}"] if self.row is not None else [self.what]
        return f"{', '.join(filter(None, place))}: published {self.published}, ledger {self.ledger}"


def _cut(published: str, ledger: str) -> tuple[str, str]:
    """Both texts, or the parts around their first difference if they are long."""
    same = next((k for k, (a, b) in enumerate(zip_longest(published, ledger)) if a != b), 0)
    start = same - 40 if same > 80 else 0

    def cut(text: str) -> str:
        return "..." * bool(start) + text[start : start + 100] + "..." * (len(text) > start + 100)

    return cut(published), cut(ledger)


def _cells(file: str, table: str | None, published: Grid, expected: Grid) -> Iterator[Mismatch]:
    """The first cell that differs, of each kind."""
    header, seen = expected[0] if expected else [], set()
    none: list[str] = []
    for row, (theirs, ours) in enumerate(zip_longest(published, expected, fillvalue=none)):
        for k, (found, wanted) in enumerate(zip_longest(theirs, ours, fillvalue=ABSENT)):
            if found != wanted:
                column = header[k] if k < len(header) else str(k + 1)
                what = "source" if column in _PROVENANCE else "value"
                if what not in seen:
                    yield Mismatch(file, what, *_cut(found, wanted), table, row, column)
                if what == "value":
                    return
                seen.add(what)


def _text(
    file: str, table: str | None, published: Sequence[str], expected: Sequence[str]
) -> Iterator[Mismatch]:
    for found, wanted in zip_longest(published, expected):
        if found != wanted:
            pair = (ABSENT if text is None else text for text in (found, wanted))
            yield Mismatch(file, "text", *_cut(*pair), table)
            return


def _read(path: Path) -> str | None:
    if not path.is_file():
        return None
    data = files.read_small(path, MAX_BYTES, "published file")
    if len(data) > MAX_BYTES:
        return f"(more than {MAX_BYTES >> 20} MiB)"
    return data.decode("utf-8-sig", "replace").replace("\r\n", "\n").rstrip("\n")


def _page(text: str, content: Content) -> Iterator[Mismatch]:
    parts = (checked_part(part, content.source) for part in content.parts if not isinstance(part, Figure))
    expected = {block.name: block for block in page_blocks("".join(parts))}
    for block in page_blocks(text):
        if (ours := expected.pop(block.name, None)) is None:
            yield Mismatch(PAGE, "extra part", "present", ABSENT, block.name[:100])
        else:
            yield from _cells(PAGE, block.name, block.grid, ours.grid)
            yield from _text(PAGE, block.name, block.pieces, ours.pieces)
    for name in expected:
        yield Mismatch(PAGE, "missing part", ABSENT, "present", name)


def _mismatches(folder: Path, content: Content) -> Iterator[Mismatch]:
    expected = table_files(content)
    for name, ours in expected.items():
        if (theirs := _read(folder / name)) is None:
            yield Mismatch(name, "missing file", ABSENT, "present")
        elif theirs != (ours := ours.rstrip("\n")):
            read = READERS[Path(name).suffix]
            yield from _cells(name, None, read(theirs), read(ours))
            yield from _text(name, None, theirs.split("\n"), ours.split("\n"))
    text = _read(folder / PAGE)
    yield from [Mismatch(PAGE, "missing file", ABSENT, "present")] if text is None else _page(text, content)
    for path in sorted((folder / TABLES).rglob("*")):
        name = path.relative_to(folder).as_posix()
        if path.suffix.lower() in READERS and name not in expected:
            yield Mismatch(name, "extra file", "present", ABSENT)


def first_mismatch(folder: Path, content: Content) -> Mismatch | None:
    """The first value that differs or, if none does, the first other difference."""
    return min(_mismatches(folder, content), key=lambda found: found.what != "value", default=None)
