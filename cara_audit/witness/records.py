"""The files of a witness's memory: beside each cosigned note, what its ledger committed to.

`ROOT.tests` and `ROOT.span` are written before the note, and count only once it is there. Both are missing if
the witness saw no ledger, and `ROOT.span` if an earlier version cosigned.
"""

import base64
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import asdict

from cara_audit.errors import UndecidedError
from cara_audit.facts.study import ID_DIGITS, Stamps
from cara_audit.ledger import files
from cara_audit.ledger.notes import Checkpoint
from cara_audit.ledger.witness import remembered
from cara_audit.witness.marks import Marks
from cara_audit.witness.span import Span


def commitment_id(checkpoint: Checkpoint) -> str:
    """As the verdict prints it."""
    return checkpoint.root.hex()[:ID_DIGITS]


def _path(memory: Path, checkpoint: Checkpoint, suffix: str) -> Path:
    return memory / f"{checkpoint.root.hex()}.{suffix}"


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, LookupError, OverflowError) as error:
        raise UndecidedError(
            f"the witness's record {path} is damaged; restore it: {error}", code="damaged"
        ) from None


def _row(marks: Marks) -> list[Any]:
    sample = marks.sample()
    return [sample.cell, sample.values.astype(">u8").tobytes().hex(), sample.ages.tolist()]


def _marks(row: list[Any]) -> Marks:
    cell, digits, ages = row
    values = np.frombuffer(bytes.fromhex(digits), ">u8").astype(np.uint64)
    return Marks(cell, values.reshape(len(ages)), np.array(ages, np.int64))


def _span_json(span: Span) -> dict[str, Any]:
    return vars(span) | {"stamps": asdict(span.stamps), "names": _row(span.names), "loads": _row(span.loads)}


def _span(kept: dict[str, Any]) -> Span:
    stamps = kept["stamps"]
    if int(stamps["length"]) <= 0:
        raise ValueError("its steps have no length")
    return Span(
        stamps=Stamps(stamps["kind"], int(stamps["origin"]), int(stamps["length"])),
        history=int(kept["history"]),
        earliest=int(kept["earliest"]),
        steps=int(kept["steps"]),
        names=_marks(kept["names"]),
        loads=_marks(kept["loads"]),
    )


@dataclass(frozen=True)
class Record:
    """One commitment that was cosigned."""

    memory: Path
    checkpoint: Checkpoint
    cosigned_at: int

    @property
    def id(self) -> str:
        return commitment_id(self.checkpoint)

    def has(self, suffix: str) -> bool:
        return _path(self.memory, self.checkpoint, suffix).exists()

    def tests(self) -> list[Marks]:
        if not self.has("tests"):
            return []
        path = _path(self.memory, self.checkpoint, "tests")
        with _reading(path):
            return [_marks(row) for row in json.loads(path.read_bytes())]

    def span(self) -> Span | None:
        if not self.has("span"):
            return None
        path = _path(self.memory, self.checkpoint, "span")
        with _reading(path):
            kept = json.loads(path.read_bytes())
            return None if kept is None else _span(kept)


def recall(memory: Path) -> list[Record]:
    """Every commitment in a memory, the oldest first."""
    records = []
    for note, checkpoint in remembered(memory):
        line = base64.b64decode(note.split()[-1])  # the witness's own: a key id, the time and a signature
        records.append(Record(memory, checkpoint, int.from_bytes(line[4:12], "big")))
    return sorted(records, key=lambda record: record.cosigned_at)


def store(memory: Path, checkpoint: Checkpoint, tests: tuple[Marks, ...], span: Span | None) -> None:
    contents = {"tests": [_row(test) for test in tests], "span": span and _span_json(span)}
    for suffix, content in contents.items():
        text = json.dumps(content, separators=(",", ":"))
        files.write_once(_path(memory, checkpoint, suffix), text.encode())
