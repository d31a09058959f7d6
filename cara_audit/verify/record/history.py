"""One pass over the entries: chain, signatures, schema, order and seeds. No large body is kept."""

from dataclasses import dataclass
from typing import TypeVar, cast

from cara_audit.errors import MalformedError
from cara_audit.ledger.chain import is_signed
from cara_audit.ledger.entries import GENESIS, Entry, canonical, entry_hash, parse_body
from cara_audit.ledger.keys import fingerprint
from cara_audit.verify.checks import CELL_CHECKS
from cara_audit.verify.record import entries, ladders
from cara_audit.verify.record.order import Order
from cara_audit.verify.record.roster import Summary
from cara_audit.verify.record.seeds import check_reveal
from cara_audit.verify.record.shapes import ShapeError
from cara_audit.verify.record.study import Study, register, sha256
from cara_audit.verify.record.upgrade import read_entry
from cara_audit.verify.tally import Tally

B = TypeVar("B", bound=entries.Body)
NOT_RESULTS = ("register", "open", "start", "timestamp", "witness", "later", "resume", "close")
IN_DIGEST = ("vms", "placement", "candidate", "inventory")  # of a data source
RECOVERY = "cells recovered after an interruption, which could hide a test that the signer saw"


@dataclass(frozen=True)
class Rows:
    """What an entry says of its rows."""

    digest: str | None
    actions: int
    role: str
    recovered: bool


class History:
    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self.signer: bytes | None = None
        self.study: Study | None = None
        self.order: Order | None = None
        self.head: str | None = None
        self.hashes: list[bytes] = []  # recomputed, in the order read
        self.sizes: list[int] = []  # of the bodies
        self.last_commit = 0  # the seq of the last `commit`, or of the `start` that completes it
        self.seeds: dict[str, bytes] = {}
        self.summaries: dict[str, Summary] = {}
        self.singles: dict[str, tuple[int, entries.Body]] = {}  # of the kinds that a ledger has once
        self.rows: dict[int, Rows] = {}
        self.unreadable: set[int] = set()
        self.misnumbered = False
        self._next = 0
        self._results: list[str] = []

    def add(self, entry: Entry) -> None:
        first = not self.hashes
        self._link(entry)
        # With no study it is not known how a later body should be written.
        body = self._parse(entry) if first or self.study else None
        if first:
            self._tally.equal("order", "kind of the first entry", "register", entry.kind, entry.seq)
            if isinstance(body, entries.Register):
                self._register(body)
        elif body:
            self._follow(entry.seq, body)
        if self.signer:
            holds = is_signed(entry, self.signer)
            expected = f"by {fingerprint(self.signer)}"
            self._tally.require("signatures", holds, "signature", expected, entry.signature, entry.seq)
        if entry.kind not in NOT_RESULTS:
            self._results.append(sha256(f"{entry.kind}\n{entry.body}"))

    def single(self, kind: type[B]) -> tuple[int, B] | None:
        """The seq and body of the first entry of a kind that a ledger has once."""
        return cast(tuple[int, B] | None, self.singles.get(kind.kind))

    def results_digest(self) -> str:
        return sha256("".join(sorted(self._results)))

    def _link(self, entry: Entry) -> None:
        digest = entry_hash(entry.seq, entry.kind, entry.prev_hash, entry.body)
        expected = {"seq": self._next, "prev_hash": self.head or GENESIS, "hash": digest}
        found = {"seq": entry.seq, "prev_hash": entry.prev_hash, "hash": entry.hash}
        self._tally.equal("chain", "entry", expected, found, entry.seq)
        self.misnumbered |= entry.seq != len(self.hashes)
        self.hashes.append(bytes.fromhex(digest))
        self.sizes.append(len(entry.body))
        self.head = entry.hash
        self._next = entry.seq + 1

    def _parse(self, entry: Entry) -> entries.Body | None:
        known = entry.kind in entries.BODIES
        if not self._tally.require("schema", known, "kind", "a known one", entry.kind, entry.seq):
            return None
        try:
            value = parse_body(entry.body)
            return read_entry(entry.kind, value, self.study.conventions if self.study else None)
        except MalformedError as error:
            self._tally.fail("schema", entry.kind, "canonical JSON", error, entry.seq)
        except ShapeError as error:
            named = value.get("cell")
            cell = named if isinstance(named, str) and named in self.summaries else None
            self._tally.fail("schema", entry.kind + error.path, error.expected, error.found, entry.seq, cell)
            if self.order:
                self.order.abandon(cell)
        self._tally.partial.update(("order", "seeds", "rows", *CELL_CHECKS))
        self.unreadable.add(entry.seq)
        return None

    def _register(self, body: entries.Register) -> None:
        self.signer = bytes.fromhex(body.signer)
        self.study = register(body, self._tally)
        if not self.study:
            self._tally.partial.add("schema")
        else:
            self.order = Order(self.study, self._tally)
            if self.study.conventions.states_claims:
                self._results.append(sha256("source\n" + canonical({k: body.source[k] for k in IN_DIGEST})))
            self.summaries = {name: Summary(cell) for name, cell in self.study.cells.items()}

    def _follow(self, seq: int, body: entries.Body) -> None:
        if not (self.study and self.order):
            return
        self.order.accept(seq, body)
        self.study = self.order.study
        recovered = isinstance(body, entries.Decision | ladders.Decision) and body.recovered
        self._tally.trusted[RECOVERY] += recovered
        if isinstance(body, entries.WithRows):
            self.rows[seq] = Rows(body.rows, len(body.actions), body.role, recovered)
        if isinstance(body, entries.Commit | ladders.Commit | entries.Start):
            self.last_commit = seq
        if isinstance(body, entries.Open):
            check_reveal(self.study, seq, body, self._tally)
            self.seeds.setdefault(body.bank, bytes.fromhex(body.seed))
        elif isinstance(body, entries.OfCell):
            if body.cell in self.summaries:
                self.summaries[body.cell].add(body)
        elif not isinstance(body, entries.Resume | entries.Register):
            self.singles.setdefault(body.kind, (seq, body))
