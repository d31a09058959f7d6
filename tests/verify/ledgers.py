"""The honest ledgers that the forger starts from. The engine makes them, as a black box."""

import hashlib

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from cara_audit.ledger.keys import public_path
from tests import studies
from tests.verify.forger import Forgery

SIGNER, WITNESS, STRANGER = (
    Ed25519PrivateKey.from_private_bytes(hashlib.sha256(name).digest())
    for name in (b"test signer", b"test witness", b"test stranger")
)
TWO_CELLS = {"correlations": [0.8]}


def _varied(folder):
    """A study with a release, a rejection and a structural cell, whatever the heuristics now do."""
    for attempt in range(40):
        studies.synthetic(folder, f"forger {attempt + 5}", search_scenes=128, certification_scenes=1024)
        decisions = Forgery.read(folder / "ledger.db", SIGNER).every("decision")
        if {d.body["policies"]["cara"]["outcome"] for d in decisions} >= {
            "released",
            "rejected",
            "structural",
        }:
            return
        (folder / "ledger.db").unlink()
    raise AssertionError("no seed gave every outcome")


_MAKERS = {
    "synthetic": _varied,
    "development": lambda folder: studies.synthetic(folder, development=1, environments=1),
    "witnessed": lambda folder: studies.witnessed(folder, **TWO_CELLS),
    "recovered": lambda folder: studies.recovered(folder, **TWO_CELLS),
    "placement": studies.fleet,
    "trace": studies.trace,
}
NAMES = tuple(_MAKERS)


def make(name, folder):
    pem, form = serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo
    for file, key in (("signer.key", SIGNER), ("witness.key", WITNESS)):
        private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        (folder / file).write_bytes(private)
        public_path(folder / file).write_bytes(key.public_key().public_bytes(pem, form))
    _MAKERS[name](folder)
    return folder / "ledger.db"
