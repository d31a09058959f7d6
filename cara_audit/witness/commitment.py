"""What a checkpoint commits to, read from a ledger that passes every check so far."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cara_audit.account.verdict import explained
from cara_audit.errors import InputError, MalformedError, UndecidedError
from cara_audit.ledger import notes
from cara_audit.ledger.chain import checked
from cara_audit.ledger.entries import array_digest, parse_body
from cara_audit.ledger.keys import fingerprint
from cara_audit.ledger.reader import Ledger, open_ledger
from cara_audit.verify.account.facts import Facts
from cara_audit.verify.decision.outcome import CellOutcome
from cara_audit.verify.record import spans
from cara_audit.verify.record.registration import Data
from cara_audit.verify.record.shapes import Action
from cara_audit.verify.verdict import Verdict
from cara_audit.verify.verifier import verify_ledger
from cara_audit.witness.marks import Marks, of_environment, of_loads
from cara_audit.witness.span import Span, span_of


@dataclass(frozen=True)
class Commitment:
    note: str
    checkpoint: notes.Checkpoint
    verdict: Verdict
    facts: Facts
    tests: tuple[Marks, ...]
    span: Span | None  # if later loads are to be tested


def _forwarded(cell: CellOutcome) -> list[Action]:
    if cell.commit.ladder:
        return [rung.action for rung in cell.commit.ladder.rungs]
    policies = (name for name, policy in cell.commit.policies.items() if policy.outcome == "forwarded")
    return sorted({action for name in policies if (action := cell.committed(name))})


def _synthetic_tests(facts: Facts, seeds: dict[str, str]) -> Iterator[Marks]:
    # With nothing forwarded, the cosignature still draws the incumbents' Evaluation scenes.
    idle = not any(map(_forwarded, facts.cells))
    for cell in facts.cells:
        seed = seeds[facts.study.cells[cell.name].environment or ""]
        for action in [cell.incumbent] if idle else _forwarded(cell):
            yield of_environment(cell.name, seed, cell.incumbent, action)


def _data_tests(facts: Facts, table: np.ndarray) -> Iterator[Marks]:
    for cell in facts.cells:
        loads = table
        if (part := facts.study.cells[cell.name]).origin is not None:  # a trace's cell has VMs of its own
            scenes = np.concatenate(list(spans.banks_of(facts.study, part, table).values()))
            loads = scenes.transpose(1, 0, 2).reshape(len(cell.incumbent), -1)
        for action in _forwarded(cell):
            yield of_loads(cell.name, loads, cell.incumbent, action)


def _changed(ledger: Ledger) -> UndecidedError:
    return UndecidedError(f"{ledger.path} changed while it was being read")


def _read_entries(ledger: Ledger, verdict: Verdict, facts: Facts) -> tuple[int, dict[str, str]]:
    """The number of entries that a witness cosigns, and the seed of each bank that was opened."""
    size = 0
    head = None
    seeds = {}
    for entry in checked(ledger.entries(), facts.study.signer):
        head = entry.hash
        if entry.kind in ("commit", "start"):
            size = entry.seq + 1
        elif entry.kind == "open":
            body = parse_body(entry.body)
            seeds[body["bank"]] = body["seed"]
    if head != verdict.head:
        raise _changed(ledger)
    return size, seeds


def _read_history(ledger: Ledger, facts: Facts, data: Data) -> np.ndarray:
    later = facts.study.later.steps if facts.study.later else 0
    table = ledger.loads(len(data.vms), data.steps + later)[:, : data.steps]
    if array_digest(table) != data.digest:
        raise _changed(ledger)
    return table


def _require_passed(path: Path, verdict: Verdict) -> Facts:
    if failed := [check for check in verdict.checks if check.status == "failed"]:
        first = failed[0].failures[0]
        raise MalformedError(
            f"refused: {path} fails the check {', '.join(check.id for check in failed)} ({first.what}: "
            f"expected {first.expected}, found {first.found})"
        )
    if verdict.facts is None or len(verdict.facts.cells) < len(verdict.facts.roster):
        raise MalformedError(f"refused: {path} does not yet have a commitment for every cell")
    facts = verdict.facts
    if facts.study.authority and facts.cells[0].commit.bank and facts.stamped_at is None:
        raise MalformedError(f"refused: {path} does not yet have the time stamp that it registers")
    return facts


def read_commitment(path: Path, note: str, witness: bytes, **asked: Any) -> Commitment:
    """Verify a ledger in full, with `note` as its checkpoint. `asked` goes to the verifier too."""
    checkpoint = notes.read_checkpoint(note)
    verdict = explained(verify_ledger(path, checkpoint=note, **asked))
    facts = _require_passed(path, verdict)
    if (named := facts.study.witness) != witness:
        whom = f"the witness {fingerprint(named)}" if named else "no witness"
        raise InputError(f"{path} registers {whom}, but your key is {fingerprint(witness)}")
    with open_ledger(path) as ledger:
        size, seeds = _read_entries(ledger, verdict, facts)
        table = _read_history(ledger, facts, facts.data) if facts.data else None
    if checkpoint.size != size:
        raise MalformedError(
            f"refused: the checkpoint covers {checkpoint.size:,} entries, but the last commitment of {path} "
            f"ends at {size:,}"
        )
    if table is None:
        return Commitment(note, checkpoint, verdict, facts, tuple(_synthetic_tests(facts, seeds)), None)
    tests = tuple(_data_tests(facts, table))
    return Commitment(note, checkpoint, verdict, facts, tests, span_of(facts, table))
