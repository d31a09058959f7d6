"""Whether a published report is the one that a ledger gives: it is written again, and the bytes compared."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from cara_audit.errors import InputError
from cara_audit.ledger import files
from cara_audit.report import releases
from cara_audit.report.claims import VERDICT, PublishedVerdict
from cara_audit.report.content import Content
from cara_audit.report.publish import FIGURES, PAGE, TABLES, render, table_files
from cara_audit.report.published import ABSENT, Mismatch, mismatches_in
from cara_audit.report.stamp import Stamp
from cara_audit.verify.verdict import Verdict
from cara_audit.version import VERSION

MAX_BYTES = 64 << 20
OTHER_VERSION = "another version's page"
# What may lie beside a report. None of it is a page, a picture or a table, and the page links to none.
_COMPANIONS = re.compile(
    r"(README|CREDIT|LICENSE)(\.md|\.txt)?|checkpoint|.*\.(checkpoint|db|key|pub)",
    re.IGNORECASE,
)
_LITTER = re.compile(r"\.DS_Store|Thumbs\.db|desktop\.ini|\.git(attributes|ignore)?")


@dataclass(frozen=True)
class Comparison:
    """`claims` is what a matching page says on its author's word. `passed_over` names what was not read.

    `written_by` is the version that wrote the report, if that is not this one.
    """

    mismatch: Mismatch | None
    claims: Stamp | None
    passed_over: tuple[str, ...]
    written_by: str | None = None

    @property
    def exit_code(self) -> int:
        if self.mismatch is None:
            return 0
        # A page that cannot be written again has neither matched nor been shown wrong.
        return 3 if self.mismatch.what == OTHER_VERSION else 1


def _read(path: Path) -> str | None:
    """The text, less what saving it on Windows or in an editor changes unseen."""
    if not path.is_file():
        return None
    data = files.read_small(path, MAX_BYTES, "published file")
    if len(data) > MAX_BYTES:
        return f"(more than {MAX_BYTES >> 20} MiB)"
    # We write no surrogate, so a byte that is not UTF-8 matches nothing.
    return data.decode("utf-8-sig", "surrogateescape").replace("\r\n", "\n").rstrip("\n")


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
            yield from mismatches_in(name, theirs, ours.rstrip("\n"))
    for name in (f"{part}/{name}" for part in within for name in _names(folder / part)):
        if name not in expected:
            yield Mismatch(name, "extra file", "present", ABSENT)


def _first(mismatches: list[Mismatch]) -> Mismatch | None:
    """The first value that differs or, if none does, the first other difference."""
    return min(mismatches, key=lambda found: found.what != "value", default=None)


def _tables(folder: Path, content: Content) -> Comparison:
    """The tables against those of this version, or of the earlier one that they are most like."""
    mismatches = list(_compare(folder, table_files(content.tables, content.source), (TABLES,)))
    nearest = Comparison(_first(mismatches), None, ())
    for version, study in content.source.earlier_studies.items():
        if not mismatches:
            break
        tables = releases.as_written_by(version, content.tables)
        expected = table_files(tables, replace(content.source, study=study))
        others = list(_compare(folder, expected, (TABLES,)))
        if len(others) < len(mismatches):
            mismatches = others
            added = releases.added_since(version, content.tables)
            absent = tuple(f"{TABLES}/{name} (not published)" for name in added)
            nearest = Comparison(_first(mismatches), None, absent, releases.named(version))
    return nearest


def compare_tables(folder: Path, content: Content) -> Comparison:
    """The tables alone."""
    found = _tables(folder, content)
    others = [name for name in _names(folder) if name != TABLES]
    return replace(found, passed_over=(*others, *found.passed_over))


def _beside(
    folder: Path, content: Content, ledger: Path, verdict: Verdict, version: str | None
) -> tuple[list[Mismatch], list[str]]:
    """What is wrong among the other files, and what of them was not compared."""
    mismatches: list[Mismatch] = []
    passed_over: list[str] = []
    for name in _names(folder):
        path = folder / name
        if name == PAGE or (name in (TABLES, FIGURES) and path.is_dir()):
            continue
        if name == VERDICT and (text := _read(path)) is not None:
            published = PublishedVerdict(verdict, content.source, version)
            mismatches += published.refuted(text)
            passed_over += (f"{VERDICT}: {what}" for what in published.not_compared)
        elif (path.is_file() and _COMPANIONS.fullmatch(name)) or path.resolve() == ledger.resolve():
            passed_over.append(name)
        else:
            mismatches.append(Mismatch(name, "extra file", "present", ABSENT))
    return mismatches, passed_over


def compare(folder: Path, content: Content, stamp: Stamp, ledger: Path, verdict: Verdict) -> Comparison:
    page = _read(folder / PAGE) or ""
    version = releases.other_version(page)
    faults, passed_over = _beside(folder, content, ledger, verdict, version)
    if version:
        tables = _tables(folder, content)
        undecided = Mismatch(PAGE, OTHER_VERSION, version, VERSION)
        mismatch = tables.mismatch or _first(faults) or undecided
        return Comparison(mismatch, None, (*passed_over, *tables.passed_over), releases.named(version))
    claims = stamp.as_claimed(page)
    mismatches = [*_compare(folder, render(content, claims), (TABLES, FIGURES)), *faults]
    return Comparison(_first(mismatches), None if mismatches else claims, tuple(passed_over))
