"""Signed checkpoints: the one that the witness cosigned, and one that the auditor kept."""

from collections.abc import Sequence

from cara_audit.errors import MalformedError
from cara_audit.ledger import merkle, notes
from cara_audit.ledger.keys import fingerprint
from cara_audit.verify.record.study import Study
from cara_audit.verify.tally import Tally


def _covered(
    check: str, study: Study, note: str, hashes: Sequence[bytes], seq: int | None, tally: Tally
) -> int | None:
    """How many entries a note covers, if it is the signer's checkpoint of this very ledger."""
    try:
        claim = notes.read_checkpoint(note)
        signed = notes.signed_by(note, study.signer)
    except MalformedError as error:
        tally.fail(check, "note", "a signed checkpoint", error, seq)
        return None
    size = claim.size
    holds = tally.require(check, signed, "signature", f"by {fingerprint(study.signer)}", "none", seq)
    holds &= tally.equal(check, "origin", study.origin, claim.origin, seq)
    if not tally.require(check, size > 0, "size", "1 or more", size, seq):
        return None
    if not tally.require(check, size <= len(hashes), "entries", f"at least {size}", len(hashes), seq):
        return None
    root = merkle.root(hashes[:size])
    holds &= tally.equal(check, f"root of the first {size} entries", claim.root.hex(), root.hex(), seq)
    return size if holds else None


def check_checkpoint(study: Study, note: str, hashes: Sequence[bytes], tally: Tally) -> int | None:
    return _covered("checkpoint", study, note, hashes, None, tally)


def check_witness(
    study: Study, seq: int, note: str, hashes: Sequence[bytes], last_commit: int, tally: Tally
) -> bytes | None:
    """The cosignature, if the note is the checkpoint at the last commit with the witness's line added."""
    if study.witness is None:
        tally.fail("witness", "witness entry", "a registered witness", "none", seq)
        return None
    size = _covered("witness", study, note, hashes, seq, tally)
    if size is None:
        return None
    cosignature = notes.cosignature(note, study.witness)
    expected = f"by {fingerprint(study.witness)}"
    names = [line.split(" ")[1] for line in note.rpartition("\n\n")[2].split("\n")[:-1]]
    holds = tally.equal("witness", "entries up to the last commit", last_commit + 1, size, seq)
    holds &= tally.equal(
        "witness", "signature lines", [study.origin, notes.witness_name(study.witness)], names, seq
    )
    holds &= tally.require("witness", cosignature is not None, "cosignature", expected, "none", seq)
    return cosignature if holds else None
