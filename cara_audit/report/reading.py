"""Reading a ledger for display: as it stands, or bound to the verdict that vouched for it."""

import functools
from collections.abc import Iterable
from typing import Any

from cara_audit.engine.kernel import Array
from cara_audit.engine.run.journal import Index
from cara_audit.errors import MalformedError, UndecidedError
from cara_audit.ledger.entries import GENESIS, Entry, array_digest, entry_hash, parse_body
from cara_audit.ledger.reader import Ledger
from cara_audit.protocol.design import Design, registered_design
from cara_audit.verify.record import entries
from cara_audit.verify.record.registration import Data, Settings, Synthetic
from cara_audit.verify.record.shapes import ShapeError, read
from cara_audit.verify.verdict import Verdict

Body = dict[str, Any]


class Reading(Index):
    """Bodies of the right shape. Nothing says that they are true."""

    def body(self, kind: str, name: str = "") -> Body:
        if (kind, name) not in self.seqs:
            raise MalformedError(f"the ledger has no {kind} entry" + (f" for {name}" if name else ""))
        body = parse_body(self.texts([kind], name)[kind])
        try:
            entries.read(kind, body)
            if kind == "register":
                read(Settings, body["settings"])
                read(Synthetic if body["source"].get("kind") == "synthetic" else Data, body["source"])
        except ShapeError as error:
            where = f"entry {self.seqs[kind, name]}, {kind}{error.path}"
            raise MalformedError(f"{where}: expected {error.expected}, found {error.found[:60]}") from None
        return body

    def optional(self, kind: str, name: str = "") -> Body | None:
        return self.body(kind, name) if (kind, name) in self.seqs else None

    @functools.cached_property
    def registration(self) -> Body:
        return self.body("register")


def _changed(what: str) -> UndecidedError:
    return UndecidedError(f"the ledger changed after it was verified ({what}), so nothing is reported")


class VerifiedReading(Reading):
    """Gives only entries on the chain that ends in `head`, and only arrays whose digests they hold."""

    def __init__(self, ledger: Ledger, verdict: Verdict) -> None:
        self.head, self.verdict = GENESIS, verdict
        try:
            super().__init__(ledger)
        except (ValueError, AttributeError, RecursionError):
            raise _changed("an entry is unreadable") from None
        if self.head != verdict.head:
            raise _changed("it ends in another entry")

    def note(self, entry: Entry, about: tuple[str, str]) -> None:
        self.head = entry_hash(entry.seq, entry.kind, self.head, entry.body)
        if entry.hash != self.head:
            raise _changed(f"entry {entry.seq}")
        super().note(entry, about)

    def texts(self, kinds: Iterable[str], name: str = "") -> dict[str, str]:
        entries = self.ledger.fetch([self.seqs[kind, name] for kind in kinds if (kind, name) in self.seqs])
        for entry in entries:
            if entry_hash(entry.seq, entry.kind, entry.prev_hash, entry.body) != self.hashes[entry.seq].hex():
                raise _changed(f"entry {entry.seq}")
        return {entry.kind: entry.body for entry in entries}

    @functools.cached_property
    def design(self) -> Design:
        design = registered_design(self.registration, self.ledger)
        if design.fleet and array_digest(design.fleet.loads) != self.registration["source"]["digest"]:
            raise _changed("the loads")
        return design

    @functools.cached_property
    def analysis(self) -> dict[str, Body]:
        return dict(self.body("analysis")["tables"])

    def rows(self, table: str) -> list[Body]:
        """The rows of a table of the analysis entry."""
        return list(self.analysis[table]["rows"])

    def certification_rows(self, cell: str) -> Array:
        """[action, scene, (D, L, E)]."""
        body, seq = self.body("decision", cell), self.seqs["decision", cell]
        rows = self.ledger.burdens(seq, len(body["actions"]), self.design.settings.certification_scenes)
        if array_digest(rows) != body["rows"]:
            raise _changed(f"the rows of entry {seq}")
        return rows
