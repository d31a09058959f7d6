"""What a checkpoint commits to, read from a ledger that passes every check so far."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cara_audit.errors import InputError, MalformedError
from cara_audit.facts.ledger import Facts
from cara_audit.gathering.verdict import explained
from cara_audit.ledger import notes
from cara_audit.ledger.keys import fingerprint
from cara_audit.verify.consolidation.outcome import Consolidation
from cara_audit.verify.decision.outcome import CellOutcome
from cara_audit.verify.record import spans
from cara_audit.verify.record.registration import Data
from cara_audit.verify.record.shapes import Action
from cara_audit.verify.records import Records
from cara_audit.verify.verdict import Verdict
from cara_audit.verify.verifier import verify_ledger
from cara_audit.witness.marks import Marks, of_environment, of_fleet, of_loads, of_names
from cara_audit.witness.span import Span


@dataclass(frozen=True)
class Commitment:
    note: str
    checkpoint: notes.Checkpoint
    signer: bytes
    verdict: Verdict
    facts: Facts
    tests: tuple[Marks, ...]
    span: Span | None  # if later loads are to be tested


def _forwarded(cell: CellOutcome) -> list[Action]:
    policies = (name for name, policy in cell.commit.policies.items() if policy.outcome == "forwarded")
    return sorted({action for name in policies if (action := cell.committed(name))})


def _synthetic_tests(records: Records) -> Iterator[Marks]:
    # With nothing forwarded, the cosignature still draws the incumbents' Evaluation scenes.
    idle = not any(map(_forwarded, records.cells))
    for cell in records.cells:
        seed = records.history.seeds[records.study.cells[cell.name].environment or ""].hex()
        for action in [cell.incumbent] if idle else _forwarded(cell):
            yield of_environment(cell.name, seed, cell.incumbent, action)


def _ladder_tests(decision: Consolidation, table: np.ndarray) -> Iterator[Marks]:
    """Each rung is known by its own cluster's VMs, so that a change in another cluster hides no repeat."""
    for cluster in decision.clusters:
        loads = table[cluster.vms]
        start = tuple(cluster.fallback.action.values())
        for rung in cluster.rungs if start else ():
            yield of_loads("fleet", loads, start, tuple(rung.action.values()))


def _data_tests(records: Records, table: np.ndarray) -> Iterator[Marks]:
    if records.consolidation:
        yield from _ladder_tests(records.consolidation, table)
        return
    for cell in records.cells:
        loads = table
        if (part := records.study.cells[cell.name]).origin is not None:  # a trace's cell has VMs of its own
            scenes = np.concatenate(list(spans.banks_of(records.study, part, table).values()))
            loads = scenes.transpose(1, 0, 2).reshape(len(cell.incumbent), -1)
        for action in _forwarded(cell):
            yield of_loads(cell.name, loads, cell.incumbent, action)


def _span(records: Records, facts: Facts, source: Data, table: np.ndarray) -> Span | None:
    """None unless the run is ahead, and has committed to a test."""
    study = facts.study
    if not (study.ahead and study.stamps and facts.cells[0].tests):
        return None
    earliest = records.study.start.first if records.study.start else study.steps
    steps = study.scenes["certification"] * study.horizon
    return Span(study.stamps, study.steps, earliest, steps, of_names(source.vms), of_fleet(table))


def _require_passed(path: Path, verdict: Verdict) -> tuple[Records, Facts]:
    if verdict.failed:
        first = next(failure for check in verdict.checks for failure in check.failures)
        raise MalformedError(
            f"refused: {path} fails the check {', '.join(verdict.failed)} ({first.what}: expected "
            f"{first.expected}, found {first.found})",
            code="failed",
            checks=verdict.failed,
        )
    records, facts = verdict.records, verdict.facts
    if records is None or facts is None or facts.commitment is None:
        raise MalformedError(
            f"refused: {path} does not yet have a commitment for every cell", code="uncommitted"
        )
    if records.study.authority and facts.cells[0].tests and facts.stamped_at is None:
        message = f"refused: {path} does not yet have the time stamp that it registers"
        raise MalformedError(message, code="unstamped")
    return records, facts


def read_commitment(path: Path, note: str, witness: bytes, **asked: Any) -> Commitment:
    """Verify a ledger in full, with `note` as its checkpoint. `asked` goes to the verifier too."""
    checkpoint = notes.read_checkpoint(note)
    verdict = explained(verify_ledger(path, checkpoint=note, **asked))
    records, facts = _require_passed(path, verdict)
    if records.study.witness != witness:
        whom = f"the witness {facts.study.witness}" if facts.study.witness else "no witness"
        message = f"{path} registers {whom}, but your key is {fingerprint(witness)}"
        raise InputError(message, code="other-witness")
    if checkpoint.size != records.committed:
        raise MalformedError(
            f"refused: the checkpoint covers {checkpoint.size:,} entries, but the last commitment of {path} "
            f"ends at {records.committed:,}",
            code="other-size",
        )
    source = records.study.source
    if isinstance(source, Data) and records.table is not None:
        history = records.table[: len(source.vms), : source.steps]
        tests, span = _data_tests(records, history), _span(records, facts, source, history)
    else:
        tests, span = _synthetic_tests(records), None
    return Commitment(note, checkpoint, records.study.signer, verdict, facts, tuple(tests), span)
