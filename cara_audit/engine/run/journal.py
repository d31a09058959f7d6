"""The driver's view of a ledger: what is already durable, and where more is appended."""

import functools
import json
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import Protocol, TypeVar

from cara_audit import clock
from cara_audit.engine.run.entries import Resume
from cara_audit.engine.run.study import text_digest
from cara_audit.engine.stages.entries import Record, record
from cara_audit.errors import MalformedError
from cara_audit.ledger.entries import Entry, canonical
from cara_audit.ledger.reader import Ledger
from cara_audit.ledger.writer import Draft, Writer
from cara_audit.protocol.records import parse
from cara_audit.protocol.registration import Registration

# Entries that come from a clock, a key or a file, and not from the stages.
OUTSIDE = ("register", "start", "timestamp", "witness", "later", "resume", "close")
_NOT_RESULTS = ("open", *OUTSIDE)
_NAMED = ("vms", "placement", "candidate", "inventory")
T = TypeVar("T")


def now() -> str:
    return datetime.fromtimestamp(clock.seconds(), UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def subject(kind: str, body: str) -> tuple[str, str]:
    """An entry's kind, with the bank or cell that it is about, if any."""
    return kind, str(json.loads(body).get("bank" if kind == "open" else "cell", ""))


class Index:
    """Where each entry of a ledger is, without holding the bodies."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.seqs: dict[tuple[str, str], int] = {}
        self.hashes: list[bytes] = []
        self._results: list[str] = []
        for entry in ledger.entries():
            self.note(entry, subject(entry.kind, entry.body))

    def note(self, entry: Entry, about: tuple[str, str]) -> None:
        if self.seqs.setdefault(about, entry.seq) != entry.seq and entry.kind != "resume":
            raise MalformedError(f"entry {entry.seq} repeats entry {self.seqs[about]}: {' '.join(about)}")
        self.hashes.append(bytes.fromhex(entry.hash))
        if entry.kind not in _NOT_RESULTS:
            self._results.append(text_digest(f"{entry.kind}\n{entry.body}"))

    def texts(self, kinds: Iterable[str], name: str = "") -> dict[str, str]:
        seqs = [self.seqs[kind, name] for kind in kinds if (kind, name) in self.seqs]
        return {entry.kind: entry.body for entry in self.ledger.fetch(seqs)} if seqs else {}

    def has(self, kind: str, name: str = "") -> bool:
        return (kind, name) in self.seqs

    def body(self, kind: str, shape: type[T]) -> T | None:
        """The one entry of this kind, if it is there."""
        try:
            return parse(shape, self.texts([kind])[kind]) if self.has(kind) else None
        except ValueError as error:
            raise MalformedError(f"the {kind} entry breaks the format ({error}); verify says where") from None

    @functools.cached_property
    def registration(self) -> Registration:
        if (body := self.body("register", Registration)) is None:
            raise MalformedError("the ledger has no registration")
        return body

    def results_digest(self) -> str:
        results, source = list(self._results), self.registration.source
        if source["kind"] != "synthetic":
            results.append(text_digest("source\n" + canonical({key: source[key] for key in _NAMED})))
        return text_digest("".join(sorted(results)))


class Journal(Protocol):
    def has(self, kind: str, name: str = "") -> bool: ...

    def texts(self, kinds: Iterable[str], name: str = "") -> dict[str, str]: ...

    def append(self, records: Sequence[Record]) -> None:
        """The records are durable when this returns."""


class LedgerJournal(Index):
    """Appends to a ledger. An interrupted one is first marked as resumed."""

    def __init__(self, writer: Writer, resumed: bool) -> None:
        super().__init__(writer.reader)
        self._writer, self._unmarked = writer, resumed

    def append(self, records: Sequence[Record]) -> None:
        if self._unmarked:
            records, self._unmarked = [record("resume", Resume(now())), *records], False
        entries = self._writer.append(
            [Draft(item.kind, item.body, item.rows, item.loads) for item in records]
        )
        for entry, item in zip(entries, records, strict=True):
            self.note(entry, (item.kind, item.name))
