"""Cosigning a verified commitment, unless one of its tests was cosigned before in another study.

Beside each cosigned note the memory holds `ROOT.tests`, the marks of that commitment. They are written first,
and count only once the note is there.
"""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from cara_audit.errors import InputError, MalformedError, UndecidedError
from cara_audit.ledger import files, notes
from cara_audit.ledger.witness import Witnessed, keeping, remembered, witness
from cara_audit.witness.commitment import Commitment
from cara_audit.witness.marks import Marks
from cara_audit.words import counted

_LOCK_SECONDS = 600


@dataclass(frozen=True)
class Repeat:
    """A test of this commitment that an earlier study had too."""

    origin: str
    cell: str
    growth: int  # the steps by which the history now reaches further


@dataclass(frozen=True)
class Answer:
    witnessed: Witnessed
    repeats: tuple[Repeat, ...]  # at most one for each earlier study
    uncompared: int  # earlier studies that were cosigned without their ledger


@contextmanager
def _alone(memory: Path) -> Iterator[None]:
    """Two commitments must not each miss the other. SQLite's lock works everywhere, and ends with us."""
    try:
        with closing(sqlite3.connect(memory / "lock", timeout=_LOCK_SECONDS, isolation_level=None)) as lock:
            lock.execute("BEGIN EXCLUSIVE")
            yield
    except sqlite3.Error as error:
        raise UndecidedError(f"cannot lock the witness's memory in {memory}: {error}") from None


def _file(memory: Path, checkpoint: notes.Checkpoint) -> Path:
    return memory / f"{checkpoint.root.hex()}.tests"


def _store(path: Path, tests: tuple[Marks, ...]) -> None:
    samples = (test.sample() for test in tests)
    rows = [[s.cell, s.values.astype(">u8").tobytes().hex(), s.ages.tolist()] for s in samples]
    files.write_once(path, json.dumps(rows, separators=(",", ":")).encode())


def _recall(path: Path) -> list[Marks]:
    try:
        return [
            Marks(
                cell,
                np.frombuffer(bytes.fromhex(values), ">u8").astype(np.uint64).reshape(len(ages)),
                np.array(ages, np.int64),
            )
            for cell, values, ages in json.loads(path.read_bytes())
        ]
    except (ValueError, TypeError, OverflowError) as error:
        raise UndecidedError(f"the witness's record {path} is damaged; restore it: {error}") from None


def _repeat(tests: tuple[Marks, ...], origin: str, earlier: list[Marks]) -> Repeat | None:
    """Of the tests that an earlier study had too, the one whose history has grown least."""
    holders: dict[int, list[Marks]] = {}
    for old in earlier:
        for value in old.values.tolist():
            holders.setdefault(value, []).append(old)
    known, found = np.array(sorted(holders), np.uint64), []
    for test in tests if holders else ():
        met = test.values[known[np.searchsorted(known, test.values).clip(max=len(known) - 1)] == test.values]
        for old in {id(old): old for value in met.tolist() for old in holders[value]}.values():
            if (growth := test.growth_since(old)) is not None:
                found.append(Repeat(origin, test.cell, growth))
    return min(found, key=lambda repeat: repeat.growth, default=None)


def _refuse_repeats(commitment: Commitment, repeats: list[Repeat]) -> None:
    data = commitment.facts.data
    for repeat in repeats:
        if data and data.ahead and repeat.growth > 0:
            continue
        if data is None:
            where, remedy = "in the same environment", "A new study needs a new seed"
        elif data.kind == "history":
            where, remedy = "on these loads", "It can be tested again with --ahead, on a longer history"
        else:
            where, remedy = "on these loads", "It can be tested again only on other loads"
        raise MalformedError(
            f"refused: the same committed action (cell {repeat.cell}) was cosigned before {where}, for "
            f"{repeat.origin}. A second cosignature would be a second chance at one test. {remedy}"
        )


def cosign(commitment: Commitment, key: Ed25519PrivateKey, memory: Path) -> Answer:
    checkpoint, facts = commitment.checkpoint, commitment.facts
    with keeping(memory), _alone(memory):
        stored = {earlier.origin: earlier for _, earlier in remembered(memory)}
        before = stored.pop(checkpoint.origin, None)
        paths = {origin: _file(memory, earlier) for origin, earlier in stored.items()}
        compared = {origin: path for origin, path in paths.items() if path.exists()}
        matches = (_repeat(commitment.tests, origin, _recall(path)) for origin, path in compared.items())
        repeats = [repeat for repeat in matches if repeat]
        if before is None:
            if facts.cosigned_at is not None:
                raise InputError(
                    f"the ledger has your cosignature already, but {memory} has no record of it. Give "
                    "--memory the folder that you used then: a second cosignature would void the first"
                )
            _refuse_repeats(commitment, repeats)
        if before in (None, checkpoint):
            _store(_file(memory, checkpoint), commitment.tests)
        witnessed = witness(commitment.note, facts.study.signer, key, memory)
    return Answer(witnessed, tuple(repeats), len(paths) - len(compared))


def warnings_on(commitment: Commitment, answer: Answer) -> Iterator[str]:
    data, span = commitment.facts.data, commitment.facts.study.settings.certification_scenes
    for repeat in answer.repeats:
        text = f"The same action (cell {repeat.cell}) was also cosigned for {repeat.origin}"
        if data and data.ahead and repeat.growth > 0:
            text += f", on a history that ended {counted(repeat.growth, 'step')} earlier"
            if repeat.growth < span * data.horizon:
                text += (
                    f". Certification takes {span * data.horizon:,} steps, so the two tests may share loads"
                )
        yield text + ". Each test is another chance of a false release: ask how that one ended."
