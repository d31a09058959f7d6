"""Whether a published report is the one that a ledger gives.

This version's is written again, and the bytes are compared. Of any other, the CSV tables are compared by
value, and the rest is named as not compared.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cara_audit.errors import InputError
from cara_audit.ledger import files
from cara_audit.report.claims import VERDICT, PublishedVerdict
from cara_audit.report.mismatch import ABSENT, Mismatch, in_lines, in_values
from cara_audit.report.publish import FIGURES, PAGE, TABLES, Report
from cara_audit.report.stamp import Stamp
from cara_audit.version import VERSION

Found = Iterator[Mismatch | str]  # a difference, or the name of what was not compared

MAX_BYTES = 64 << 20
OTHER_VERSION = "another version's page"
# What may lie beside a report. None of it is a page, a picture or a table, and the page links to none.
_COMPANIONS = re.compile(
    r"(README|CREDIT|LICENSE)(\.md|\.txt)?|checkpoint|.*\.(checkpoint|db|key|pub)",
    re.IGNORECASE,
)
_VERSION = re.compile(r'<meta name="generator" content="cara-audit ([\w.+-]{1,32})">')
_LITTER = re.compile(r"\.DS_Store|Thumbs\.db|desktop\.ini|\.git(attributes|ignore)?")


@dataclass(frozen=True)
class Comparison:
    """`claims` is what a matching page says on its author's word. `passed_over` names what was not read.

    `written_by` is the version that wrote the report, if that is not this one.
    """

    mismatch: Mismatch | None
    claims: Stamp | None
    passed_over: tuple[str, ...]
    written_by: str | None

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
        raise InputError(f"cannot list {folder}: {error.strerror}", code="unreadable") from None
    return sorted(name for name in names if not _LITTER.fullmatch(name))


def _by_value(name: str, theirs: str, ours: str, report: Report) -> Found:
    table = report.content.tables[Path(name).stem]
    return in_values(name, theirs, ours, table, report.facts.study.synthetic)


def _bytes(folder: Path, expected: Mapping[str, str], within: Iterable[str], report: Report) -> Found:
    """The expected files, and anything else in the subfolders `within`."""
    for name, ours in expected.items():
        if (theirs := _read(folder / name)) is None:
            yield Mismatch(name, "missing file", ABSENT, "present")
        elif theirs != ours.rstrip("\n"):
            if name.endswith(".csv"):  # the bytes decide, and the values only say where
                yield from (at for at in _by_value(name, theirs, ours, report) if isinstance(at, Mismatch))
            yield from in_lines(name, theirs, ours.rstrip("\n"))
    for name in (f"{part}/{name}" for part in within for name in _names(folder / part)):
        if name not in expected:
            yield Mismatch(name, "extra file", "present", ABSENT)


def _values(folder: Path, report: Report) -> Found:
    expected = {name: text for name, text in report.tables().items() if name.endswith(".csv")}
    published = {name: text for name in expected if (text := _read(folder / name)) is not None}
    if not published:
        yield Mismatch(TABLES, "missing file", ABSENT, "CSV tables")
    for name, ours in expected.items():
        if name not in published:
            yield f"{name} (not published)"
        elif name == f"{TABLES}/rules.csv" and report.facts.study.format < 4:
            yield f"{name} (an earlier format's rules are now listed otherwise)"
        else:
            yield from _by_value(name, published[name], ours, report)
    if others := [name for name in _names(folder / TABLES) if f"{TABLES}/{name}" not in published]:
        yield f"{TABLES}/: {', '.join(others)}"


def _beside(folder: Path, ledger: Path) -> Found:
    for name in _names(folder):
        path = folder / name
        if (name in (PAGE, VERDICT) and path.is_file()) or (name in (TABLES, FIGURES) and path.is_dir()):
            continue
        companion = (path.is_file() and _COMPANIONS.fullmatch(name)) or path.resolve() == ledger.resolve()
        yield name if companion else Mismatch(name, "extra file", "present", ABSENT)


def _other_version(page: str | None) -> str | None:
    """The version that a page says wrote it, unless that is this one."""
    if page is None:
        return None
    if found := _VERSION.search(page):
        return None if found[1] == VERSION else f"cara-audit {found[1]}"
    return "a version that the page does not name"


def _comparison(found: list[Mismatch | str], claims: Stamp | None, written_by: str | None) -> Comparison:
    """Its mismatch is the first value that differs or, if none does, the first other difference."""
    mismatches = [item for item in found if isinstance(item, Mismatch)]
    first = min(mismatches, key=lambda mismatch: mismatch.what != "value", default=None)
    passed_over = tuple(item for item in found if isinstance(item, str))
    return Comparison(first, None if first else claims, passed_over, written_by)


def compare_tables(folder: Path, report: Report) -> Comparison:
    """The tables alone: byte for byte if they lie beside a page of this version, and otherwise by value."""
    page = _read(folder / PAGE)
    other = _other_version(page)
    ours = page and not other
    found = _bytes(folder, report.tables(), [TABLES], report) if ours else _values(folder, report)
    return _comparison([*(name for name in _names(folder) if name != TABLES), *found], None, other)


def compare(folder: Path, report: Report, stamp: Stamp, ledger: Path, verdict: dict[str, Any]) -> Comparison:
    """`stamp` and `verdict`, as JSON has it, are of the check at hand."""
    page = _read(folder / PAGE)
    beside = list(_beside(folder, ledger))
    if other := _other_version(page):
        unread = [name for name in (PAGE, FIGURES, VERDICT) if (folder / name).exists()]
        undecided = Mismatch(PAGE, OTHER_VERSION, other, VERSION)
        return _comparison([*unread, *_values(folder, report), *beside, undecided], None, other)
    claims = stamp.as_claimed(page or "")
    found = [*_bytes(folder, report.files(claims), [TABLES, FIGURES], report), *beside]
    if (text := _read(folder / VERDICT)) is not None:
        found += PublishedVerdict(report.facts, verdict).held_to(text)
    return _comparison(found, claims, None)
