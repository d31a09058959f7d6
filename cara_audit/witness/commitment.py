"""What a checkpoint commits to, read from a ledger that passes every check so far."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cara_audit.errors import InputError, MalformedError, UndecidedError
from cara_audit.ledger import notes
from cara_audit.ledger.chain import checked
from cara_audit.ledger.entries import array_digest, parse_body
from cara_audit.ledger.keys import fingerprint
from cara_audit.ledger.reader import Ledger, open_ledger
from cara_audit.verify.account.facts import Facts
from cara_audit.verify.decision.outcome import CellOutcome
from cara_audit.verify.record import spans
from cara_audit.verify.record.shapes import Action
from cara_audit.verify.verdict import Verdict
from cara_audit.verify.verifier import verify_ledger
from cara_audit.witness.marks import Marks, of_environment, of_loads


@dataclass(frozen=True)
class Commitment:
    note: str
    checkpoint: notes.Checkpoint
    verdict: Verdict
    facts: Facts
    tests: tuple[Marks, ...]


def _forwarded(cell: CellOutcome) -> list[Action]:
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


def _read_again(ledger: Ledger, verdict: Verdict, facts: Facts) -> tuple[int, tuple[Marks, ...]]:
    """The number of entries up to the last commitment, and the tests that they commit to."""
    changed = UndecidedError(f"{ledger.path} changed while it was being read")
    size, head, seeds = 0, None, {}
    for entry in checked(ledger.entries(), facts.study.signer):
        head = entry.hash
        if entry.kind == "commit":
            size = entry.seq + 1
        elif entry.kind == "open":
            body = parse_body(entry.body)
            seeds[body["bank"]] = body["seed"]
    if head != verdict.head:
        raise changed
    if (data := facts.data) is None:
        return size, tuple(_synthetic_tests(facts, seeds))
    later = facts.study.later.steps if facts.study.later else 0
    table = ledger.loads(len(data.vms), data.steps + later)[:, : data.steps]
    if array_digest(table) != data.digest:
        raise changed
    return size, tuple(_data_tests(facts, table))


def _require_passed(path: Path, verdict: Verdict) -> Facts:
    if failed := [check for check in verdict.checks if check.status == "failed"]:
        first = failed[0].failures[0]
        raise MalformedError(
            f"refused: {path} fails the check {', '.join(check.id for check in failed)} ({first.what}: "
            f"expected {first.expected}, found {first.found})"
        )
    if verdict.facts is None or len(verdict.facts.cells) < len(verdict.facts.roster):
        raise MalformedError(f"refused: {path} does not yet have a commitment for every cell")
    return verdict.facts


def read_commitment(path: Path, note: str, witness: bytes, **asked: Any) -> Commitment:
    """Verify a ledger in full, with `note` as its checkpoint. `asked` goes to the verifier too."""
    checkpoint = notes.read_checkpoint(note)
    verdict = verify_ledger(path, checkpoint=note, **asked)
    facts = _require_passed(path, verdict)
    if (named := facts.study.witness) != witness:
        whom = f"the witness {fingerprint(named)}" if named else "no witness"
        raise InputError(f"{path} registers {whom}, but your key is {fingerprint(witness)}")
    with open_ledger(path) as ledger:
        size, tests = _read_again(ledger, verdict, facts)
    if checkpoint.size != size:
        raise MalformedError(
            f"refused: the checkpoint covers {checkpoint.size:,} entries, but the last commitment of {path} "
            f"ends at {size:,}"
        )
    return Commitment(note, checkpoint, verdict, facts, tests)
