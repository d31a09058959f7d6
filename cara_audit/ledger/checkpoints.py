"""A signed checkpoint over all of a ledger's entries."""

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from cara_audit.ledger import merkle
from cara_audit.ledger.chain import checked, registered_origin
from cara_audit.ledger.entries import parse_body
from cara_audit.ledger.keys import public_bytes
from cara_audit.ledger.notes import Checkpoint, sign_checkpoint
from cara_audit.ledger.reader import Ledger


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
