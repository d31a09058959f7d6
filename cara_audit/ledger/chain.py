"""The chain check that a key holder makes before extending a ledger, and a checkpoint that vouches for it."""

import re
from collections.abc import Iterable, Iterator

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from cara_audit.errors import InputError, MalformedError
from cara_audit.ledger import merkle
from cara_audit.ledger.entries import FORMAT, GENESIS, Entry, entry_hash, parse_body, signed_bytes
from cara_audit.ledger.keys import fingerprint, public_bytes, signature_holds
from cara_audit.ledger.notes import Checkpoint, sign_checkpoint
from cara_audit.ledger.reader import Ledger


def registered_origin(kind: str, body: str, public: bytes) -> str:
    """The origin named by a first entry, which must register `public` as the signer."""
    fields = parse_body(body)
    signer, origin, version = fields.get("signer"), fields.get("origin"), fields.get("format")
    if kind != "register" or type(version) is not int or not 1 <= version <= FORMAT:
        raise MalformedError(f"entry 0 is not a registration of format 1 to {FORMAT}")
    if not isinstance(signer, str) or not re.fullmatch("[0-9a-f]{64}", signer):
        raise MalformedError("entry 0 names no signer")
    if not isinstance(origin, str):
        raise MalformedError("entry 0 names no origin")
    if signer != public.hex():
        raise InputError(
            f"this key ({fingerprint(public)}) is not the ledger's signer "
            f"({fingerprint(bytes.fromhex(signer))})"
        )
    return origin


def is_signed(entry: Entry, public: bytes) -> bool:
    if not re.fullmatch("[0-9a-f]{128}", entry.signature):
        return False
    return signature_holds(public, bytes.fromhex(entry.signature), signed_bytes(entry.hash))


def checked(entries: Iterable[Entry], public: bytes) -> Iterator[Entry]:
    """Yield each entry once its number, link, hash and signature by `public` are seen to hold."""
    previous = GENESIS
    for seq, entry in enumerate(entries):
        if entry.seq != seq:
            raise MalformedError(f"the chain is broken: expected entry {seq}, found entry {entry.seq}")
        if entry.prev_hash != previous:
            raise MalformedError(f"the chain is broken: entry {seq} does not link to the one before")
        if entry.hash != entry_hash(seq, entry.kind, previous, entry.body):
            raise MalformedError(f"the chain is broken: entry {seq} does not match its hash")
        if seq == 0:
            registered_origin(entry.kind, entry.body, public)
        if not is_signed(entry, public):
            raise MalformedError(f"the chain is broken: entry {seq} has a bad signature")
        previous = entry.hash
        yield entry


def checkpoint_of(ledger: Ledger, key: Ed25519PrivateKey) -> str:
    """The note for the ledger as it stands. The chain must hold, and `key` must be its signer's.

    While a stamped commitment waits for its witness, the note is the one to cosign, which ends at `start`.
    """
    public = public_bytes(key)
    leaves = []
    kinds = []
    for entry in checked(ledger.entries(), public):
        leaves.append(bytes.fromhex(entry.hash))
        kinds.append(entry.kind)
    (first,) = ledger.fetch([0])
    origin = registered_origin(first.kind, first.body, public)
    if "start" in kinds and "witness" not in kinds and parse_body(first.body).get("witness"):
        leaves = leaves[: kinds.index("start") + 1]
    return sign_checkpoint(Checkpoint(origin, len(leaves), merkle.root(leaves)), key)
