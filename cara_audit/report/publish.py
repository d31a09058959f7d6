"""From a verified ledger to a folder of files."""

import contextlib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from cara_audit.errors import InputError, UndecidedError
from cara_audit.ledger import files
from cara_audit.ledger.keys import fingerprint
from cara_audit.ledger.reader import open_ledger
from cara_audit.report import releases
from cara_audit.report.content import Content, Figure
from cara_audit.report.fleet.content import fleet_content
from cara_audit.report.formats import WRITERS
from cara_audit.report.page import page
from cara_audit.report.reading import VerifiedReading
from cara_audit.report.stamp import Stamp
from cara_audit.report.study import study_content
from cara_audit.report.table import ReportTable, Source
from cara_audit.report.trace import trace_content
from cara_audit.verify.account.case import case_of
from cara_audit.verify.record.registration import Synthetic
from cara_audit.verify.verdict import Verdict

PAGE, TABLES, FIGURES = "report.html", "tables", "figures"


def read_content(ledger: Path, verdict: Verdict) -> Content:
    """What the ledger says, provided that it is still the one that `verdict` verified."""
    if verdict.verdict != "verified" or verdict.results_digest is None or (facts := verdict.facts) is None:
        raise UndecidedError(f"{ledger} is not verified, so nothing is reported")
    study = facts.study
    with open_ledger(ledger) as opened:
        reading = VerifiedReading(opened, verdict.head, facts)
        witness = fingerprint(study.witness) if study.witness else None
        source = Source(verdict.results_digest, study.id, witness, releases.study_ids(reading))
        if isinstance(study.source, Synthetic):
            return study_content(reading, study.source, source)
        if case := case_of(facts):
            return fleet_content(reading, case, source)
        return trace_content(reading, study.source, source)


def table_files(tables: Iterable[ReportTable], source: Source) -> dict[str, str]:
    return {
        f"{TABLES}/{table.name}{suffix}": write(table, source)
        for table in tables
        for suffix, write in WRITERS.items()
    }


def render(content: Content, stamp: Stamp) -> dict[str, str]:
    """Each file's text by its path. The page comes last, so a folder that has it is whole."""
    drawings = {part.name: part.draw(content.source) for part in content.parts if isinstance(part, Figure)}
    figures = {f"{FIGURES}/{name}.svg": svg for name, svg in drawings.items()}
    return {**table_files(content.tables, content.source), **figures, PAGE: page(content, stamp, drawings)}


def require_room(folder: Path, ledger: Path) -> None:
    """Refuse a folder that cannot take a report, before the time is spent on verifying."""
    if folder.resolve().is_relative_to(ledger.resolve()):
        raise InputError(f"cannot write the report into the ledger {ledger}: name another --out")
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot write {folder}: {nearest} is not a writable folder")
    for name in (PAGE, TABLES, FIGURES):
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name} already exists and is never overwritten: name another --out")


def write(folder: Path, texts: Mapping[str, str]) -> None:
    """Write every file, or take back those that were written."""
    with contextlib.ExitStack() as undo:
        for name, text in texts.items():
            path = folder / name
            for parent in reversed(path.parents):
                if not parent.is_dir():
                    parent.mkdir()
                    undo.callback(_remove_if_empty, parent)
            files.write_new(path, text.encode())
            undo.callback(path.unlink, missing_ok=True)
        undo.pop_all()


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()
