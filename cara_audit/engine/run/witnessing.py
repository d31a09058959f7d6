"""The operator's half of a witnessed run: the checkpoint that goes out, and the cosignature that returns."""

from cara_audit.engine.run.entries import Witness
from cara_audit.engine.run.journal import Index, LedgerJournal
from cara_audit.engine.stages.entries import record
from cara_audit.errors import InputError, MalformedError
from cara_audit.ledger import merkle, notes


def commitment_checkpoint(index: Index) -> notes.Checkpoint:
    """Of all entries up to the last commitment, with the start of its span if it names one."""
    size = 1 + max(seq for (kind, _), seq in index.seqs.items() if kind in ("commit", "start"))
    return notes.Checkpoint(index.registration.origin, size, merkle.root(index.hashes[:size]))


def accept(journal: LedgerJournal, note: str, cosigned: str, witness: bytes) -> None:
    try:
        valid = notes.cosignature(cosigned, witness) is not None
    except MalformedError as error:
        raise InputError(f"the cosignature file is damaged: {error}") from None
    if not cosigned.startswith(note):
        raise InputError("that cosignature is for another checkpoint than this ledger's")
    if not valid or cosigned.count("\n") != note.count("\n") + 1:
        raise InputError("that file does not hold one valid cosignature by the registered witness")
    journal.append([record("witness", Witness(cosigned))])


def recorded_cosignature(index: Index) -> bytes | None:
    witness, entry = index.registration.witness, index.body("witness", Witness)
    return notes.cosignature(entry.note, bytes.fromhex(witness)) if witness and entry else None
