"""The auditor's side of a witnessed run: cosign one commitment for each study, and remember it.

The cosignature seeds the Certification scenes. A second one, even for the same checkpoint at a later
time, would let the operator choose between two sets of scenes. So the first answer is the only one.
"""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from cara_audit import clock
from cara_audit.errors import CaraError, InputError, MalformedError, UndecidedError
from cara_audit.ledger import files, notes
from cara_audit.ledger.files import StrPath
from cara_audit.ledger.keys import fingerprint, public_bytes


@dataclass(frozen=True)
class Witnessed:
    note: str
    checkpoint: notes.Checkpoint
    timestamp: int
    repeated: bool
    other_studies: int
    """How many other origins this memory holds, whoever signed them: a new key costs an operator nothing."""
    same_signer: int


def _recall(record: Path) -> tuple[str, notes.Checkpoint]:
    try:
        note = notes.read_note(record)
        return note, notes.read_checkpoint(note)
    except CaraError as error:
        raise UndecidedError(f"the witness's record {record} is damaged; restore it: {error}") from None


def remembered(memory: Path) -> list[tuple[str, notes.Checkpoint]]:
    """Every cosigned note in a memory folder, with its checkpoint."""
    return [_recall(path) for path in sorted(memory.iterdir()) if path.suffix == ".note"]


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
    record = memory / f"{hashlib.sha256(checkpoint.origin.encode()).hexdigest()}.note"
    with keeping(memory):
        others = [text for text, earlier in remembered(memory) if earlier.origin != checkpoint.origin]
        fresh = not record.exists() and files.write_once(
            record, notes.cosign(note, key, clock.seconds()).encode()
        )
        # The folder may be new, and the winner of a race may not have flushed the record's name yet.
        files.sync(memory)
        files.sync(memory.resolve().parent)
    stored, earlier = _recall(record)
    if earlier != checkpoint or not notes.signed_by(stored, signer_public):
        raise MalformedError(
            f"refused: a different commitment for {checkpoint.origin} was cosigned before "
            f"({earlier.size} entries, root {earlier.root.hex()[:16]}; see {record})"
        )
    signature = notes.cosignature(stored, public_bytes(key))
    if signature is None:
        raise MalformedError(f"refused: {checkpoint.origin} was cosigned with another key (see {record})")
    same_signer = sum(notes.signed_by(text, signer_public) for text in others)
    return Witnessed(stored, checkpoint, notes.signed_at(signature), not fresh, len(others), same_signer)
