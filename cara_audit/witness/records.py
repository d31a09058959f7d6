"""A witness's memory: one cosigned note for each study, and beside it what its ledger committed to.

The cosignature seeds the Certification scenes. A second one, even for the same checkpoint at a later
time, would let the operator choose between two sets of scenes. So the first answer is the only one.

`ROOT.tests` and `ROOT.span` are written before the note, and count only once it is there. Both are missing if
the witness saw no ledger, and `ROOT.span` if an earlier version cosigned.
"""

import base64
import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from cara_audit import clock
from cara_audit.errors import CaraError, InputError, MalformedError, UndecidedError
from cara_audit.facts.study import ID_DIGITS, Stamps
from cara_audit.ledger import files, notes
from cara_audit.ledger.keys import fingerprint, public_bytes
from cara_audit.ledger.notes import Checkpoint
from cara_audit.options import StrPath
from cara_audit.witness.marks import Marks
from cara_audit.witness.span import Span


def _path(memory: Path, checkpoint: Checkpoint, suffix: str) -> Path:
    return memory / f"{checkpoint.root.hex()}.{suffix}"


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (CaraError, msgspec.MsgspecError, ValueError, TypeError, LookupError, OverflowError) as error:
        message = f"the witness's record {path} is damaged; restore it: {error}"
        raise UndecidedError(message, code="damaged") from None


def _row(marks: Marks) -> list[Any]:
    sample = marks.sample()
    return [sample.cell, sample.values.astype(">u8").tobytes().hex(), sample.ages.tolist()]


def _marks(row: list[Any]) -> Marks:
    cell, digits, ages = row
    values = np.frombuffer(bytes.fromhex(digits), ">u8").astype(np.uint64)
    return Marks(cell, values.reshape(len(ages)), np.array(ages, np.int64))


def _span_json(span: Span) -> dict[str, Any]:
    return vars(span) | {"names": _row(span.names), "loads": _row(span.loads)}


def _span(kept: dict[str, Any]) -> Span:
    stamps = msgspec.convert(kept["stamps"], Stamps)
    if stamps.length <= 0:
        raise ValueError("its steps have no length")
    history, earliest, steps = (int(kept[key]) for key in ("history", "earliest", "steps"))
    return Span(stamps, history, earliest, steps, _marks(kept["names"]), _marks(kept["loads"]))


@dataclass(frozen=True)
class Record:
    """One commitment that was cosigned."""

    memory: Path
    note: str
    checkpoint: Checkpoint
    cosigned_at: int

    @classmethod
    def read(cls, path: Path) -> "Record":
        with _reading(path):
            note = notes.read_note(path)
            checkpoint = notes.read_checkpoint(note)
        line = base64.b64decode(note.split()[-1])  # the witness's own: a key id, the time and a signature
        return cls(path.parent, note, checkpoint, notes.signed_at(line[4:]))

    @property
    def id(self) -> str:
        """As the verdict prints it."""
        return self.checkpoint.root.hex()[:ID_DIGITS]

    def has(self, suffix: str) -> bool:
        return _path(self.memory, self.checkpoint, suffix).exists()

    def tests(self) -> list[Marks]:
        with _reading(path := _path(self.memory, self.checkpoint, "tests")):
            return list(map(_marks, json.loads(path.read_bytes()))) if path.exists() else []

    def span(self) -> Span | None:
        with _reading(path := _path(self.memory, self.checkpoint, "span")):
            kept = json.loads(path.read_bytes()) if path.exists() else None
            return None if kept is None else _span(kept)


def recall(memory: Path) -> list[Record]:
    """Every commitment in a memory, the oldest first."""
    records = (Record.read(path) for path in sorted(memory.iterdir()) if path.suffix == ".note")
    return sorted(records, key=lambda record: record.cosigned_at)


def store(memory: Path, checkpoint: Checkpoint, tests: tuple[Marks, ...], span: Span | None) -> None:
    contents = {"tests": [_row(test) for test in tests], "span": span and _span_json(span)}
    for suffix, content in contents.items():
        files.write_once(_path(memory, checkpoint, suffix), msgspec.json.encode(content))


@dataclass(frozen=True)
class Witnessed:
    record: Record
    repeated: bool
    other_studies: int  # in this memory, whoever signed them: a new key costs an operator nothing
    same_signer: int


@contextmanager
def keeping(memory: Path) -> Iterator[None]:
    """Make the memory folder if need be, and name it in any failure of the disk."""
    try:
        memory.mkdir(mode=0o700, parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise UndecidedError(f"cannot keep the witness's memory in {memory}: {error.strerror}") from None


def witness(note: str, signer_public: bytes, key: Ed25519PrivateKey, memory_dir: StrPath) -> Witnessed:
    """Cosign `note` unless its origin was cosigned before; then answer as before, or refuse."""
    checkpoint = notes.read_checkpoint(note)
    if public_bytes(key) == signer_public:
        raise InputError("the witness's key is the signer's own; a witness needs a key of its own")
    if not notes.signed_by(note, signer_public):
        raise MalformedError(f"the checkpoint is not signed by {fingerprint(signer_public)}")
    memory = Path(memory_dir)
    # By origin alone, so that a new signing key does not buy a second attempt.
    path = memory / f"{hashlib.sha256(checkpoint.origin.encode()).hexdigest()}.note"
    with keeping(memory):
        others = [other for other in recall(memory) if other.checkpoint.origin != checkpoint.origin]
        fresh = not path.exists() and files.write_once(
            path, notes.cosign(note, key, clock.seconds()).encode()
        )
        # The folder may be new, and the winner of a race may not have flushed the record's name yet.
        files.sync(memory)
        files.sync(memory.resolve().parent)
    record = Record.read(path)
    if (earlier := record.checkpoint) != checkpoint or not notes.signed_by(record.note, signer_public):
        raise MalformedError(
            f"refused: a different commitment for {checkpoint.origin} was cosigned before "
            f"({earlier.size} entries, root {record.id}; see {path})"
        )
    if notes.cosignature(record.note, public_bytes(key)) is None:
        raise MalformedError(f"refused: {checkpoint.origin} was cosigned with another key (see {path})")
    same_signer = sum(notes.signed_by(other.note, signer_public) for other in others)
    return Witnessed(record, not fresh, len(others), same_signer)
