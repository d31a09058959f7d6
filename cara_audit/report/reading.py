"""Reading a ledger for display: as it stands, or bound to the verdict that vouched for it."""

import functools
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeVar, cast

import numpy as np

from cara_audit.errors import MalformedError, UndecidedError
from cara_audit.ledger.entries import GENESIS, Entry, array_digest, entry_hash, parse_body
from cara_audit.ledger.reader import Ledger
from cara_audit.verify.account.facts import Facts
from cara_audit.verify.record import entries
from cara_audit.verify.record.entries import Analysis, Body, Later, Register, WithRows
from cara_audit.verify.record.shapes import Dialect, ShapeError
from cara_audit.verify.record.study import Study, register
from cara_audit.verify.tally import Tally

B = TypeVar("B", bound=Body)


class Reading:
    """Entries of the right shape. Nothing says that they are true."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.seqs: dict[tuple[str, str], int] = {}  # by kind, and the bank or cell that an entry is about
        for entry in ledger.entries():
            self._note(entry)

    def _note(self, entry: Entry) -> None:
        about = entry.kind, str(json.loads(entry.body).get("bank" if entry.kind == "open" else "cell", ""))
        if self.seqs.setdefault(about, entry.seq) != entry.seq and entry.kind != "resume":
            raise MalformedError(f"entry {entry.seq} repeats entry {self.seqs[about]}: {' '.join(about)}")

    def _fetch(self, seq: int) -> Entry:
        return self.ledger.fetch([seq])[0]

    def body(self, kind: type[B], cell: str = "") -> B:
        if (seq := self.seqs.get((kind.kind, cell))) is None:
            raise MalformedError(f"the ledger has no {kind.kind} entry" + (f" for {cell}" if cell else ""))
        dialect = Dialect.NUMBERED if kind is Register else self._registered.dialect
        try:
            return cast(B, entries.read(kind.kind, parse_body(self._fetch(seq).body), dialect))
        except ShapeError as error:
            where = f"entry {seq}, {kind.kind}{error.path}"
            raise MalformedError(f"{where}: expected {error.expected}, found {error.found[:60]}") from None

    def optional(self, kind: type[B], cell: str = "") -> B | None:
        return self.body(kind, cell) if (kind.kind, cell) in self.seqs else None

    @functools.cached_property
    def _registered(self) -> Study:
        tally = Tally()
        if (study := register(self.body(Register), tally)) is None:
            fault = next(failure for check in tally.results() for failure in check.failures)
            raise MalformedError(
                f"entry 0, {fault.what}: expected {fault.expected}, found {fault.found[:60]}"
            )
        return study

    @functools.cached_property
    def study(self) -> Study:
        return replace(self._registered, later=self.optional(Later))

    def burdens(self, body: WithRows) -> np.ndarray:
        """An entry's rows, [action, scene, (D, L, E)]."""
        seq = self.seqs[body.kind, body.cell]
        return self.ledger.burdens(seq, len(body.actions), self.study.scenes(body.role))


@dataclass(frozen=True)
class Row:
    """A row of an analysis table. The verifier has compared it, types included, with its own."""

    values: Mapping[str, str | int | bool | None]

    def text(self, key: str) -> str:
        return cast(str, self.values[key])

    def optional_text(self, key: str) -> str | None:
        return cast(str | None, self.values[key])

    def count(self, key: str) -> int:
        return cast(int, self.values[key])

    def holds(self, key: str) -> bool:
        return cast(bool, self.values[key])


@dataclass(frozen=True)
class Results:
    """One table of the analysis entry."""

    label: str
    rows: tuple[Row, ...]


def _changed(what: str) -> UndecidedError:
    return UndecidedError(f"the ledger changed after it was verified ({what}), so nothing is reported")


class VerifiedReading(Reading):
    """Gives only entries on the chain that ends in `head`, and only rows whose digests they hold."""

    def __init__(self, ledger: Ledger, head: str | None, facts: Facts) -> None:
        self.facts, self._head = facts, GENESIS
        self._hashes: dict[int, str] = {}
        try:
            super().__init__(ledger)
        except (ValueError, AttributeError, RecursionError):
            raise _changed("an entry is unreadable") from None
        if self._head != head:
            raise _changed("it ends in another entry")

    def _note(self, entry: Entry) -> None:
        self._head = self._hashes[entry.seq] = entry_hash(entry.seq, entry.kind, self._head, entry.body)
        if entry.hash != self._head:
            raise _changed(f"entry {entry.seq}")
        super()._note(entry)

    def _fetch(self, seq: int) -> Entry:
        entry = super()._fetch(seq)
        if entry_hash(entry.seq, entry.kind, entry.prev_hash, entry.body) != self._hashes[seq]:
            raise _changed(f"entry {seq}")
        return entry

    def burdens(self, body: WithRows) -> np.ndarray:
        rows = super().burdens(body)
        if array_digest(rows) != body.rows:
            raise _changed(f"the rows of entry {self.seqs[body.kind, body.cell]}")
        return rows

    @functools.cached_property
    def analysis(self) -> dict[str, Results]:
        tables = self.body(Analysis).tables.items()
        return {name: Results(table["label"], tuple(map(Row, table["rows"]))) for name, table in tables}

    def rows(self, table: str) -> tuple[Row, ...]:
        """The rows of an analysis table, or none if the ledger has no such table."""
        return self.analysis[table].rows if table in self.analysis else ()
