"""Verifying a ledger: the stages in order, and the verdict. docs/checks.md describes each check."""

import os
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import count
from typing import Any, Literal

import numpy as np

from cara_audit import workers as pool
from cara_audit.compared import Compared
from cara_audit.errors import InputError, MalformedError, UndecidedError
from cara_audit.facts.ledger import Grounds
from cara_audit.ledger.keys import fingerprint
from cara_audit.ledger.notes import signed_at
from cara_audit.ledger.reader import Ledger, open_ledger
from cara_audit.verify.cells import Outcome, check_cells
from cara_audit.verify.checks import CELL_CHECKS, CHECKS, OWN_CHECKS, SKIPPED_WHEN_QUICK, Check
from cara_audit.verify.consolidation.outcome import Consolidation
from cara_audit.verify.decision.outcome import CellOutcome
from cara_audit.verify.decision.tables import check_tables, common_tables, labelled
from cara_audit.verify.own.check import check_own
from cara_audit.verify.own.files import OwnFiles
from cara_audit.verify.record.cells import check_stray_rows, packed_cells
from cara_audit.verify.record.checkpoints import check_checkpoint, check_witness
from cara_audit.verify.record.data import check_loads, check_start
from cara_audit.verify.record.entries import Analysis, Close, Freeze, Start, Witness
from cara_audit.verify.record.fleet import check_fleet
from cara_audit.verify.record.history import History
from cara_audit.verify.record.roster import Summary, check_roster
from cara_audit.verify.record.seeds import check_secret
from cara_audit.verify.record.study import Study
from cara_audit.verify.record.timestamp import Stamp, check_timestamp
from cara_audit.verify.records import Records
from cara_audit.verify.synthetic.contrasts import contrast_tables
from cara_audit.verify.synthetic.freeze import freeze
from cara_audit.verify.tally import Tally
from cara_audit.verify.verdict import Verdict

# Below this many loads in the Certification banks, starting workers costs more than it saves.
FEW_LOADS = 2**24


@dataclass(frozen=True)
class Expected:
    """What the auditor asks. Cells run on `executor` if there is one, and `workers` is then its width."""

    key: bytes | None = None  # the signer's raw public key, to pin
    own_key: bytes | None = None  # the user's own, which is known without being required
    checkpoint: str | None = None  # the text of a note
    witness: bytes | None = None
    own: OwnFiles | None = None  # the auditor's own placements, hosts and loads
    timestamp_root: bytes | None = None  # the certificates that a time stamp must lead to
    quick: bool = False
    workers: int | None = None
    executor: Executor | None = None
    progress: Callable[[int, int], None] | None = None  # gets the cells done and in all


def _due(study: Study, quick: bool) -> set[str]:
    """The checks that a finished ledger must give something to do, and so must have passed."""
    inventory = study.source.inventory
    conventions = study.conventions
    has_actions = not conventions.by_cluster  # its entries hold a model, and actions with their rows
    has_moves = has_actions and inventory is not None
    due_if = {
        ("container", "chain", "signatures", "schema", "registration", "order", "seeds", "roster"): True,
        ("commitment", "terminal", "results_digest"): True,
        ("data",): not study.synthetic,
        ("inventory",): inventory,
        ("ladder", "stopping", "plans"): study.settings.consolidates,
        ("model", "tables"): has_actions,
        ("rows", "replay", "totals"): has_actions and study.scenes("evaluation"),
        ("evacuation", "rules", "moves"): has_moves,
        ("failover",): has_actions and inventory and inventory.failover != "none",
        ("sequence",): has_moves and conventions.fixed_order,
        ("doubts",): conventions.records_doubts,
        ("start", "timestamp"): study.start,
        ("later",): study.later,
    }
    due = {check for checks, applies in due_if.items() if applies for check in checks}
    return due - SKIPPED_WHEN_QUICK if quick else due


def tables(study: Study, cells: list[Summary]) -> dict[str, Any]:
    """The tables that the formal cells call for."""
    contrasts = contrast_tables(study, cells) if study.synthetic else {}
    return labelled(common_tables(study, cells) | contrasts)


class Verification:
    def __init__(self, request: Expected) -> None:
        self.request = request
        self.tally = Tally()
        self.history = History(self.tally)
        self.cosignature: bytes | None = None
        self.stamp: Stamp | None = None
        self.covered: int | None = None
        self.records: Records | None = None
        self.compared: Compared | None = None
        # Until its stage has run to the end, a check can fail but not pass.
        self.unfinished = set(CHECKS)

    @property
    def _key(self) -> bytes | None:
        """The key that the signer is held to."""
        own = self.request.own_key
        return self.request.key or (own if own == self.history.signer else None)

    def run(self, ledger: Ledger) -> None:
        history = self.history
        tally = self.tally
        for entry in ledger.entries():
            history.add(entry)
        tally.require("container", bool(history.hashes), "entries", "a registration", "none")
        if self._key is not None:
            found = fingerprint(history.signer) if history.signer else "none"
            tally.equal("signer", "signer", fingerprint(self._key), found, 0)
        self.unfinished -= {"chain", "signatures", "signer", "schema", "registration"}
        if (study := history.study) is None:
            return
        self._check_notes(study)
        self.unfinished -= {"start", "timestamp", "witness", "checkpoint"}
        if not check_fleet(study, tally):
            return
        self._check_results(study)
        if closed := history.single(Close):
            seq, close = closed
            check_secret(study, seq, close, tally)
            tally.equal("results_digest", "digest", history.results_digest(), close.results_digest, seq)
        self.unfinished = {"container", "data", "later", "rows", "doubts", *CELL_CHECKS}
        check_stray_rows(ledger, study, history, tally)
        # Without the right numbering, keys and loads, the cells would fail for reasons not their own.
        if study.witness and "witness" in history.singles and not self.cosignature:
            return
        loads = check_loads(ledger, history, self.cosignature, tally)
        if not (loads or study.synthetic):
            return
        self.unfinished -= {"container", "data", "later"}
        if history.misnumbered:
            return
        table = loads.table if loads else None
        outcomes = self._check_cells(ledger, study, table)
        self.unfinished.clear()
        if not tally.failed.total():
            repeats = loads.repeats if loads else {}
            stamped_at = self.stamp.time if self.stamp else None
            consolidation = next((one for one in outcomes if isinstance(one, Consolidation)), None)
            every = [consolidation.cell] if consolidation else outcomes
            by_name = {cell.name: cell for cell in every if isinstance(cell, CellOutcome)}
            cells = tuple(by_name[name] for name in study.cells if name in by_name)
            cosigned_at = signed_at(self.cosignature) if self.cosignature else None
            self.records = Records(
                study, cells, history, table, repeats, cosigned_at, stamped_at, consolidation
            )
            if self.request.own:
                self.compared = check_own(self.records, self.request.own, tally)

    def _check_notes(self, study: Study) -> None:
        history = self.history
        tally = self.tally
        request = self.request
        if request.checkpoint is not None:
            self.covered = check_checkpoint(study, request.checkpoint, history.hashes, tally)
        if started := history.single(Start):
            check_start(study, *started, tally)
        self.stamp = check_timestamp(history, request.timestamp_root, tally)
        if witnessed := history.single(Witness):
            seq, body = witnessed
            self.cosignature = check_witness(
                study, seq, body.note, history.hashes, history.last_commit, tally
            )
        elif study.witness and "close" in history.singles:
            tally.fail("witness", "witness entry", "a cosigned checkpoint", "none")
        if request.witness is not None and request.witness != study.witness:
            found = fingerprint(study.witness) if study.witness else "none"
            tally.fail("witness", "registered witness", fingerprint(request.witness), found, 0)

    def _check_results(self, study: Study) -> None:
        history = self.history
        tally = self.tally
        singles = history.singles
        development = [s for s in history.summaries.values() if s.cell.development]
        formal = [s for s in history.summaries.values() if not s.cell.development]
        ended = "analysis" in singles or "close" in singles
        if not ended:
            tally.partial.add("roster")
        if development and (ended or "freeze" in singles):
            complete = [check_roster(study, summary, tally) for summary in development]
            if all(complete) and (frozen := history.single(Freeze)):
                seq, recorded = frozen
                tally.equal("freeze", "freeze", freeze(study, development), recorded, seq)
        if ended:
            complete = [check_roster(study, summary, tally) for summary in formal]
            if all(complete) and not study.conventions.by_cluster and (analysis := history.single(Analysis)):
                seq, found = analysis
                check_tables(tables(study, formal), found.tables, seq, tally)

    def _check_cells(self, ledger: Ledger, study: Study, table: np.ndarray | None) -> list[Outcome]:
        request = self.request
        done = count(1)
        started = [summary.cell for summary in self.history.summaries.values() if summary.kinds]

        def tick() -> None:
            if request.progress:
                request.progress(next(done), len(started))

        steps = study.settings.certification_scenes * sum(cell.horizon for cell in started)
        loads = study.source.cell_vms * steps
        width = request.workers or (pool.cores() if request.executor or loads >= FEW_LOADS else 1)
        width = max(min(width, len(started)), 1)
        cells = packed_cells(ledger, study, self.history, table, self.cosignature, self.tally)
        with nullcontext((request.executor, width)) if request.executor else pool.executor(width) as running:
            return check_cells(cells, request.quick, *running, self.tally, tick)

    def _word(self, checks: tuple[Check, ...]) -> Literal["verified", "failed", "incomplete"]:
        if self.tally.failed.total():
            return "failed"
        if "close" not in self.history.singles:
            return "incomplete"
        study = self.history.study
        needed = self.tally.partial | (_due(study, self.request.quick) if study else set(CHECKS))
        if missed := [check.id for check in checks if check.id in needed and check.status != "passed"]:
            raise UndecidedError(f"these checks did not run to the end: {', '.join(missed)}")
        return "verified"

    def verdict(self) -> Verdict:
        history = self.history
        tally = self.tally
        request = self.request
        tally.partial |= self.unfinished
        checks = tally.results()
        verdict = self._word(checks)
        pinned = self._key is not None and self._key == history.signer
        witnessed = self.cosignature is not None and not tally.failed["witness"] and not tally.failed["order"]
        passed = {check.id for check in checks if check.status == "passed"}
        grounds = Grounds(
            signer=pinned,
            own_key=pinned and self._key == request.own_key,
            witness=request.witness is not None,
            authority=self.stamp is not None and self.stamp.pinned,
            stamped_by=self.stamp.authority if self.stamp else "",
            covered=self.covered,
            own=frozenset(passed.intersection(OWN_CHECKS)),
            quick=request.quick,
        )
        return Verdict(
            verdict=verdict,
            results_digest=history.results_digest() if verdict == "verified" else None,
            depth="quick" if request.quick else "full",
            signer=fingerprint(history.signer) if history.signer else None,
            pinned=pinned,
            witnessed=witnessed,
            head=history.head,
            checks=checks,
            not_recomputed=dict(sorted((+tally.trusted).items())),
            records=None if verdict == "failed" else self.records,
            grounds=grounds,
            own=self.compared,
        )


def verify_ledger(path: str | os.PathLike[str], **asked: Any) -> Verdict:
    """Verify a ledger file or an export folder. The keywords are the fields of `Expected`.

    Raises InputError for bad arguments, and UndecidedError when nothing failed but no answer was reached.
    """
    request = Expected(**asked)
    if (workers := request.workers) is not None and not (request.executor and workers > 0):
        pool.check_workers(workers)
    for name, public in (("key", request.key), ("witness", request.witness)):
        if public is not None and not (isinstance(public, bytes) and len(public) == 32):
            raise InputError(f"{name} must be the 32 bytes of a public key")
    verification = Verification(request)
    try:
        with open_ledger(path) as ledger:
            verification.run(ledger)
    except MalformedError as error:
        verification.tally.fail("container", "container", "the three tables of a ledger", error)
    except UndecidedError:
        # A failure already found is an answer, whatever could not be checked after it.
        if not verification.tally.failed.total():
            raise
    return verification.verdict()
