"""Whether a published report is the one that a ledger gives: it is written again, and the bytes compared."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

from cara_audit.errors import InputError
from cara_audit.ledger import files
from cara_audit.report.content import Content
from cara_audit.report.page import LAYOUT
from cara_audit.report.publish import FIGURES, PAGE, TABLES, render, table_files
from cara_audit.report.published import READERS, Grid, page_grids
from cara_audit.report.stamp import Stamp
from cara_audit.verify.account.warnings import warnings_on
from cara_audit.verify.tally import differences
from cara_audit.verify.verdict import Verdict

MAX_BYTES = 64 << 20
ABSENT = "(absent)"
OTHER_LAYOUT = "another version's page"
VERDICT = "verdict.json"
# Its other keys tell of the author's own check, and differ in an honest replication.
_DECIDED = ("verdict", "results_digest", "study", "released", "outcomes", "departures", "fleet", "withheld")
_PROVENANCE = ("results_digest", "study")
# What may lie beside a report. None of it is a page, a picture or a table, and the page links to none.
_COMPANIONS = re.compile(
    r"(README|CREDIT|LICENSE)(\.md|\.txt)?|checkpoint|.*\.(checkpoint|db|key|pub)",
    re.IGNORECASE,
)
_LITTER = re.compile(r"\.DS_Store|Thumbs\.db|desktop\.ini|\.git(attributes|ignore)?")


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


@dataclass(frozen=True)
class Comparison:
    """`claims` is what a matching page says on its author's word. `passed_over` names what was not read."""

    mismatch: Mismatch | None
    claims: Stamp | None
    passed_over: tuple[str, ...]

    @property
    def exit_code(self) -> int:
        """A page that cannot be written again has neither matched nor been shown wrong."""
        return 0 if self.mismatch is None else 3 if self.mismatch.what == OTHER_LAYOUT else 1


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


def _read(path: Path) -> str | None:
    """The text, less what saving it on Windows or in an editor changes unseen."""
    if not path.is_file():
        return None
    data = files.read_small(path, MAX_BYTES, "published file")
    if len(data) > MAX_BYTES:
        return f"(more than {MAX_BYTES >> 20} MiB)"
    # We write no surrogate, so a byte that is not UTF-8 matches nothing.
    return data.decode("utf-8-sig", "surrogateescape").replace("\r\n", "\n").rstrip("\n")


def _differences(name: str, theirs: str, ours: str) -> Iterator[Mismatch]:
    """At least one, if the texts differ."""
    if theirs == ours:
        return
    if name == PAGE:
        published = page_grids(theirs)
        for table, grid in page_grids(ours).items():
            yield from _cells(name, table, published.get(table, grid), grid)
    elif read := READERS.get(Path(name).suffix):
        yield from _cells(name, None, read(theirs), read(ours))
    lines = next(pair for pair in zip_longest(theirs.split("\n"), ours.split("\n")) if pair[0] != pair[1])
    yield Mismatch(name, "text", *_cut(*(ABSENT if line is None else line for line in lines)))


def _names(folder: Path) -> list[str]:
    try:
        names = [path.name for path in folder.iterdir()] if folder.is_dir() else []
    except OSError as error:
        raise InputError(f"cannot list {folder}: {error.strerror}") from None
    return sorted(name for name in names if not _LITTER.fullmatch(name))


def _compare(folder: Path, expected: Mapping[str, str], within: tuple[str, ...]) -> Iterator[Mismatch]:
    """The expected files, and anything else in the subfolders `within`."""
    for name, ours in expected.items():
        if (theirs := _read(folder / name)) is None:
            yield Mismatch(name, "missing file", ABSENT, "present")
        else:
            yield from _differences(name, theirs, ours.rstrip("\n"))
    for name in (f"{part}/{name}" for part in within for name in _names(folder / part)):
        if name not in expected:
            yield Mismatch(name, "extra file", "present", ABSENT)


def _once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A reader sees the first of two equal keys, and a program the last."""
    if len(found := dict(pairs)) < len(pairs):
        raise ValueError
    return found


def _verdict_differences(text: str, verdict: Verdict) -> Iterator[Mismatch]:
    """A published verdict must say what was decided as ours does, and drop no warning."""
    ours = json.loads(json.dumps(verdict.to_json()))
    try:
        theirs = json.loads(text, object_pairs_hook=_once)
        given = list(theirs["warnings"])
    except (ValueError, TypeError, KeyError, RecursionError):
        yield Mismatch(VERDICT, "text", "something else", "the JSON of `verify` or `report`")
        return
    decided = {key: ours[key] for key in _DECIDED}
    if "study_details" in theirs:  # as `report --json` writes it
        decided |= {"study": ours["study"]["id"], "study_details": ours["study"]}
    found = [each for key, value in decided.items() for each in differences(value, theirs.get(key), key)]
    due = warnings_on(verdict.facts) if verdict.facts else ()
    found += [("warnings", warning, ABSENT) for warning in due if warning not in given]
    for path, expected, published in found[:1]:
        yield Mismatch(VERDICT, path, *_cut(str(published), str(expected)))


def _first(mismatches: list[Mismatch]) -> Mismatch | None:
    """The first value that differs or, if none does, the first other difference."""
    return min(mismatches, key=lambda found: found.what != "value", default=None)


def compare_tables(folder: Path, content: Content) -> Comparison:
    """The tables alone. One that earlier versions did not write may be absent, and is then named."""
    earlier = content.source.earlier_study
    if earlier and earlier in (_read(folder / TABLES / "flow.csv") or ""):
        content = replace(content, source=replace(content.source, study=earlier))
    expected, present = table_files(content), {Path(name).stem for name in _names(folder / TABLES)}
    absent = sorted(content.later_tables - present)
    expected = {name: text for name, text in expected.items() if Path(name).stem not in absent}
    others = [name for name in _names(folder) if name != TABLES]
    passed_over = (*others, *(f"{TABLES}/{name} (not published)" for name in absent))
    return Comparison(_first(list(_compare(folder, expected, (TABLES,)))), None, passed_over)


def compare(folder: Path, content: Content, stamp: Stamp, ledger: Path, verdict: Verdict) -> Comparison:
    page = _read(folder / PAGE) or ""
    if "data-checked>" in page and LAYOUT not in page:  # as the first version marked its tables
        other = Mismatch(PAGE, OTHER_LAYOUT, "layout 1", "layout 2")
        return Comparison(compare_tables(folder, content).mismatch or other, None, ())
    claims = stamp.as_claimed(page)
    mismatches, beside = list(_compare(folder, render(content, claims), (TABLES, FIGURES))), []
    for name in _names(folder):
        path = folder / name
        if name == PAGE or (name in (TABLES, FIGURES) and path.is_dir()):
            continue
        if name == VERDICT and (text := _read(path)) is not None:
            mismatches += _verdict_differences(text, verdict)
            beside.append(f"{VERDICT} (apart from what it says was decided)")
        elif (path.is_file() and _COMPANIONS.fullmatch(name)) or path.resolve() == ledger.resolve():
            beside.append(name)
        else:
            mismatches.append(Mismatch(name, "extra file", "present", ABSENT))
    return Comparison(_first(mismatches), None if mismatches else claims, tuple(beside))
