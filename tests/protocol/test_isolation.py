"""What a worker is sent: no signing key, no secret, and no seed before its open entry is durable."""

import json
import pickle

from cryptography.hazmat.primitives import serialization

from cara_audit.engine.secret import Secret
from cara_audit.engine.study import Study
from cara_audit.inputs.design import design
from cara_audit.inputs.study import checked
from cara_audit.ledger import keys
from cara_audit.ledger.pool import Inline
from cara_audit.ledger.writer import Writer
from tests import studies


def test_tasks_carry_only_seeds_that_are_already_open(tmp_path, monkeypatch):
    secret = Secret.of("tiny7").value
    study = Study(design("demo", checked(studies.TINY), None), secret)
    seeds = {bytes.fromhex(study.seed(c, role)) for c in study.cells for role in ("environment", *c.roles)}
    raw = serialization.Encoding.Raw, serialization.PrivateFormat.Raw, serialization.NoEncryption()
    key = keys.load_private(studies.key_in(tmp_path)).private_bytes(*raw)
    opened, sent, append, submit = set(), set(), Writer.append, Inline.submit

    def noting_append(self, drafts):
        written = append(self, drafts)
        opened.update(
            bytes.fromhex(json.loads(entry.body)["seed"]) for entry in written if entry.kind == "open"
        )
        return written

    def checking_submit(self, stage, *arguments):
        payload = pickle.dumps(arguments)
        carried = {
            value for value in (*seeds, secret, key) if value in payload or value.hex().encode() in payload
        }
        assert carried <= opened
        sent.update(carried)
        return submit(self, stage, *arguments)

    monkeypatch.setattr(Writer, "append", noting_append)
    monkeypatch.setattr(Inline, "submit", checking_submit)
    studies.synthetic(tmp_path)
    assert sent == opened and len(opened) > 20
