"""One pass over the entries: chain, signatures, schema, order and seeds. No large body is kept."""

import re
from dataclasses import dataclass
from typing import Any

from cara_audit.errors import MalformedError
from cara_audit.ledger.entries import GENESIS, Entry, entry_hash, parse_body, signed_bytes
from cara_audit.ledger.keys import fingerprint, signature_holds
from cara_audit.verify.checks import CELL_CHECKS
from cara_audit.verify.record.order import Order
from cara_audit.verify.record.registration import Study, register, sha256
from cara_audit.verify.record.roster import Summary
from cara_audit.verify.record.schema import BODIES
from cara_audit.verify.record.seeds import check_reveal
from cara_audit.verify.record.shapes import ShapeError
from cara_audit.verify.tally import Tally

NOT_RESULTS = ("register", "open", "witness", "resume", "close")
RECOVERY = "cells recovered after an interruption, which could hide a test that the signer saw"


@dataclass(frozen=True)
class Rows:
    """What an entry says of its rows."""

    digest: str | None
    actions: int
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
        self.last_commit = 0
        self.seeds: dict[str, bytes] = {}
        self.summaries: dict[str, Summary] = {}
        self.singles: dict[str, tuple[int, dict[str, Any]]] = {}  # freeze, witness, analysis, close
        self.rows: dict[int, Rows] = {}
        self.unreadable: set[int] = set()
        self.misnumbered = False
        self._next = 0
        self._results: list[str] = []

    def add(self, entry: Entry) -> None:
        first = not self.hashes
        self._link(entry)
        body = self._parse(entry)
        if first:
            self._tally.equal("order", "kind of the first entry", "register", entry.kind, entry.seq)
            if body and entry.kind == "register":
                self._register(body)
        elif body:
            self._follow(entry.seq, entry.kind, body)
        if self.signer:
            self._check_signature(entry, self.signer)
        if entry.kind not in NOT_RESULTS:
            self._results.append(sha256(f"{entry.kind}\n{entry.body}"))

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
        self.head, self._next = entry.hash, entry.seq + 1

    def _check_signature(self, entry: Entry, signer: bytes) -> None:
        holds = re.fullmatch("[0-9a-f]{128}", entry.signature) is not None and signature_holds(
            signer, bytes.fromhex(entry.signature), signed_bytes(entry.hash)
        )
        expected = f"by {fingerprint(signer)}"
        self._tally.require("signatures", holds, "signature", expected, entry.signature, entry.seq)

    def _parse(self, entry: Entry) -> dict[str, Any] | None:
        if not self._tally.require(
            "schema", entry.kind in BODIES, "kind", "a known one", entry.kind, entry.seq
        ):
            return None
        try:
            body = parse_body(entry.body)
            BODIES[entry.kind](body)
            return body
        except MalformedError as error:
            self._tally.fail("schema", entry.kind, "canonical JSON", error, entry.seq)
        except ShapeError as error:
            cell = (
                body["cell"] if isinstance(body.get("cell"), str) and body["cell"] in self.summaries else None
            )
            self._tally.fail("schema", entry.kind + error.path, error.expected, error.found, entry.seq, cell)
            if self.order:
                self.order.abandon(cell)
        self._tally.partial.update(("order", "seeds", "rows", *CELL_CHECKS))
        self.unreadable.add(entry.seq)
        return None

    def _register(self, body: dict[str, Any]) -> None:
        self.signer = bytes.fromhex(body["signer"])
        self.study = register(body, self._tally)
        if self.study:
            self.order = Order(self.study, self._tally)
            self.summaries = {name: Summary(cell) for name, cell in self.study.cells.items()}

    def _follow(self, seq: int, kind: str, body: dict[str, Any]) -> None:
        if not (self.study and self.order):
            return
        self.order.accept(seq, kind, body)
        if "rows" in body:
            self.rows[seq] = Rows(body["rows"], len(body["actions"]), body.get("recovered", False))
        if body.get("recovered"):
            self._tally.trusted[RECOVERY] += 1
        if kind == "commit":
            self.last_commit = seq
        if kind == "open":
            check_reveal(self.study, seq, body, self._tally)
            self.seeds.setdefault(body["bank"], bytes.fromhex(body["seed"]))
        elif body.get("cell") in self.summaries:
            self.summaries[body["cell"]].add(kind, body)
        elif kind in ("freeze", "witness", "analysis", "close"):
            self.singles.setdefault(kind, (seq, body))
