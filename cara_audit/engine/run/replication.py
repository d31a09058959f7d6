"""Run a ledger's study again, heuristics included, and compare each entry with the recorded one."""

import dataclasses
import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from cara_audit.differing import differences
from cara_audit.engine.run.ahead import awaits_loads, recorded_study
from cara_audit.engine.run.driver import Driver, StoppedError
from cara_audit.engine.run.entries import Close
from cara_audit.engine.run.journal import OUTSIDE, Index
from cara_audit.engine.run.scheduling import Workers
from cara_audit.engine.run.study import Study
from cara_audit.engine.run.witnessing import recorded_cosignature
from cara_audit.engine.stages.entries import Record
from cara_audit.errors import InputError, MalformedError, UndecidedError
from cara_audit.ledger.entries import FORMAT, parse_body
from cara_audit.ledger.reader import Ledger
from cara_audit.protocol.records import to_json
from cara_audit.results import Difference, Replication

_ABSENT = "nothing"


def first_difference(recorded: Any, ours: Any, path: str) -> tuple[str, str, str] | None:
    """The path, recorded value and recomputed value of the first place where two JSON values differ."""
    for where, theirs, recomputed in differences(recorded, ours, path):
        return where, str(theirs)[:200], str(recomputed)[:200]
    return None


class _Mirror:
    """A journal that writes nothing: it checks each record against the ledger."""

    def __init__(self, index: Index) -> None:
        self._index = index
        self.made: set[tuple[str, str]] = set()
        self.differences: list[Difference] = []

    def has(self, kind: str, name: str = "") -> bool:
        return (kind, name) in self.made

    def texts(self, kinds: Iterable[str], name: str = "") -> dict[str, str]:
        if self.differences:
            raise StoppedError("the recorded entries can no longer stand for ours")
        return self._index.texts([kind for kind in kinds if self.has(kind, name)], name)

    def append(self, records: Sequence[Record]) -> None:
        for item in records:
            self.made.add((item.kind, item.name))
            seq = self._index.seqs.get((item.kind, item.name))
            if found := self._compare(item, seq):
                self.differences.append(Difference(seq, item.kind, item.name or None, *found))

    def note_the_rest(self, close: Close, digest: str) -> None:
        """Entries that we did not make, and the closing digest."""
        seqs = self._index.seqs
        for (kind, name), seq in seqs.items():
            if not self.has(kind, name) and kind not in OUTSIDE:
                self.differences.append(Difference(seq, kind, name or None, kind, "an entry", _ABSENT))
        if found := first_difference(close.results_digest, digest, "close.results_digest"):
            self.differences.append(Difference(seqs["close", ""], "close", None, *found))

    def _compare(self, item: Record, seq: int | None) -> tuple[str, str, str] | None:
        if seq is None:
            return item.kind, _ABSENT, "an entry"
        recorded = self._index.texts([item.kind], item.name)[item.kind]
        if recorded != item.body:
            return first_difference(parse_body(recorded), json.loads(item.body), item.kind)
        if item.rows is None:
            return None
        stored = self._index.ledger.burdens(seq, *item.rows.shape[:2])
        if np.array_equal(stored, item.rows):
            return None
        return first_difference(stored.tolist(), item.rows.tolist(), "burdens")


def _read(ledger: Ledger) -> tuple[Index, Close, Study, bytes | None]:
    try:
        index = Index(ledger)
        if index.registration.source["kind"] != "synthetic":
            index.registration.require_newest("replicate its fleet")
        if (close := index.body("close", Close)) is None:
            raise UndecidedError("the ledger is unfinished, so its secret is not yet revealed")
        study = recorded_study(index, bytes.fromhex(close.secret or ""))
        return index, close, study, recorded_cosignature(index)
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise MalformedError(f"the ledger breaks the format ({error!r}); verify says where") from None


def replicate_ledger(ledger: Ledger, workers: Workers) -> Replication:
    index, close, study, cosignature = _read(ledger)
    mirror, expected, recovered = _Mirror(index), study.registered(), 0
    registration = to_json(index.registration)
    found = first_difference({key: registration[key] for key in expected}, expected, "register")
    # An earlier format registers the same study in other words, so only its results are compared.
    if found and index.registration.format == FORMAT:
        mirror.differences.append(Difference(0, "register", None, *found))
    for cell in study.formal:
        # An interruption cannot be repeated, so it is taken as given.
        if '"recovered":true' in index.texts(["decision"], cell.name).get("decision", ""):
            mirror.made.add(("open", study.bank_name(cell, "certification")))
            recovered += 1
    driver = Driver(study, mirror, dataclasses.replace(workers, stopping=lambda: bool(mirror.differences)))
    driver.cosignature = cosignature
    try:
        with suppress(StoppedError):
            driver.commit_all()
            if awaits_loads(study, mirror):
                raise MalformedError("the ledger is closed, but lacks the later loads that it committed to")
            driver.conclude()
    except InputError as error:
        raise MalformedError(f"the registration is not that of a study: {error}") from None
    digest = index.results_digest()
    if not mirror.differences:
        mirror.note_the_rest(close, digest)
    last = len(index.hashes)
    first = min(mirror.differences, key=lambda d: last if d.entry is None else d.entry, default=None)
    return Replication(first is None, None if first else digest, len(mirror.made), recovered, first)
