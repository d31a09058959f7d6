"""From a ledger's facts to a folder of files."""

import contextlib
import os
from collections.abc import Mapping
from pathlib import Path

from cara_audit.errors import InputError
from cara_audit.facts.ledger import Facts
from cara_audit.ledger import files
from cara_audit.report.fleet.content import fleet_content
from cara_audit.report.formats import WRITERS, Source
from cara_audit.report.page import page, svg
from cara_audit.report.stamp import Stamp
from cara_audit.report.study import study_content, trace_content

PAGE, TABLES, FIGURES = "report.html", "tables", "figures"


class Report:
    """Of a verified ledger. A fleet's facts must have their pictures."""

    def __init__(self, facts: Facts, results_digest: str) -> None:
        self.facts = facts
        self.source = Source(results_digest, facts.study.id)
        if facts.fleet and facts.pictures:
            self.content = fleet_content(facts, facts.fleet, facts.pictures)
        else:
            self.content = study_content(facts, facts.study.law) if facts.study.law else trace_content(facts)

    def tables(self) -> dict[str, str]:
        return {
            f"{TABLES}/{table.name}{suffix}": write(table, self.source)
            for table in self.content.tables.values()
            for suffix, write in WRITERS.items()
        }

    def files(self, stamp: Stamp) -> dict[str, str]:
        """Each file's text by its path. The page comes last, so a folder that has it is whole."""
        drawn = self.content.figures
        figures = {f"{FIGURES}/{name}.svg": svg(figure, self.source) for name, figure in drawn.items()}
        return {**self.tables(), **figures, PAGE: page(self.facts, self.content, self.source, stamp)}


def require_room(folder: Path, ledger: Path) -> None:
    """Refuse a folder that cannot take a report, before the time is spent on verifying."""
    if folder.resolve().is_relative_to(ledger.resolve()):
        raise InputError(
            f"cannot write the report into the ledger {ledger}: name another --out", code="in-ledger"
        )
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot write {folder}: {nearest} is not a writable folder", code="unwritable")
    for name in (PAGE, TABLES, FIGURES):
        if os.path.lexists(folder / name):
            raise InputError(
                f"{folder / name} already exists and is never overwritten: name another --out", code="exists"
            )


def write(folder: Path, texts: Mapping[str, str]) -> None:
    """Write every file, or take back those that were written."""
    with contextlib.ExitStack() as undo:
        for parent in sorted({parent for name in texts for parent in (folder / name).parents}):
            if not parent.is_dir():
                parent.mkdir()
                undo.callback(_remove_if_empty, parent)
        files.write_together({folder / name: text.encode() for name, text in texts.items()})
        undo.pop_all()


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()
