"""A ledger's entries as they stand, for `show`. Nothing here says that they are true."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from cara_audit.errors import MalformedError
from cara_audit.facts.study import Entry, Recorded
from cara_audit.gathering.ledger import study_of
from cara_audit.ledger.reader import Ledger
from cara_audit.verify.own.recorded import best_labels
from cara_audit.verify.record.entries import Later, Register
from cara_audit.verify.record.shapes import ShapeError
from cara_audit.verify.record.study import register
from cara_audit.verify.record.upgrade import read_entry
from cara_audit.verify.tally import Tally

_MALFORMED = (ShapeError, LookupError, TypeError, ValueError, ArithmeticError, AttributeError, RecursionError)


def _moved(commit: dict[str, Any], vms: int) -> Iterator[tuple[str, int]]:
    incumbent = commit["actions"][0]
    if not all(len(action) == vms for action in commit["actions"]):
        raise ValueError("an action has the wrong number of VMs")
    for policy, commitment in commit["policies"].items():
        action = commit["actions"][commitment["action"] or 0]
        if commit.get("moves") is None:  # its hosts have no names
            if not all(0 <= host < vms for host in (*action, *incumbent)):
                raise ValueError("an action has more hosts than VMs")
            labels = best_labels(action, incumbent)
            action = [labels[host] for host in action]
        yield policy, sum(a != b for a, b in zip(action, incumbent, strict=True))


class Reading:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._seqs: dict[str, dict[str, int]] = {}  # by the bank or cell that an entry is about, then kind
        for entry in ledger.entries():
            about = str(json.loads(entry.body).get("bank" if entry.kind == "open" else "cell", ""))
            first = self._seqs.setdefault(about, {}).setdefault(entry.kind, entry.seq)
            if first != entry.seq and entry.kind != "resume":
                raise ValueError(f"entry {entry.seq} repeats entry {first}")
        self._own = self._entries("", "register", "later")
        study = register(cast(Register, read_entry("register", self._own["register"].body)), Tally())
        if study is None:
            raise ValueError("its registration is out of range")
        if later := self._own.get("later"):
            study = replace(study, later=cast(Later, read_entry("later", later.body, study.conventions)))
        self.cells = study.cells
        self.study = study_of(study)
        self.finished = "close" in self._seqs[""]

    def _entries(self, about: str, *kinds: str) -> dict[str, Entry]:
        """Of these kinds, or else of all."""
        seqs = [seq for kind, seq in self._seqs.get(about, {}).items() if kind in kinds or not kinds]
        return {entry.kind: Entry(entry.seq, json.loads(entry.body)) for entry in self._ledger.fetch(seqs)}

    def outcome(self, cell: str, policy: str) -> str:
        if self.cells[cell].development:
            return "development"
        if decision := self._entries(cell, "decision").get("decision"):
            return str(decision.body.get("outcome") or decision.body["policies"][policy]["outcome"])
        if "commit" in self._seqs.get(cell, ()):
            return "committed"
        return "started" if f"{cell}/{self.cells[cell].roles[0]}" in self._seqs else "not started"

    def recorded(self, name: str) -> Recorded:
        cell = self.cells[name]
        entries = self._own | self._entries(name)
        banks = {role: self._seqs.get(f"{name}/{role}") for role in cell.roles}
        repairs = "commit" in entries and not self.study.settings.budget
        return Recorded(
            cell=name,
            horizon=cell.horizon,
            context=cell.context,
            development=cell.development,
            entries=entries,
            opened={role: seqs["open"] for role, seqs in banks.items() if seqs},
            moved=dict(_moved(entries["commit"].body, self.study.vms)) if repairs else {},
        )


@contextmanager
def distrusting(path: Path) -> Iterator[None]:
    """Within this, entries that contradict the format or each other are a MalformedError."""
    try:
        yield
    except _MALFORMED as error:
        cause = f"{type(error).__name__}: {str(error)[:80]}"
        message = f"{path} is malformed ({cause}); `cara-audit verify` says where"
        raise MalformedError(message, code="malformed") from None
