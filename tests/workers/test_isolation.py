"""What a worker is sent: no signing key, no secret, and no seed before its open entry is durable."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

from cryptography.hazmat.primitives import serialization

from cara_audit.engine.run.secret import Secret
from cara_audit.engine.run.study import Study
from cara_audit.ledger import keys
from cara_audit.ledger.writer import Writer
from cara_audit.protocol.design import design
from cara_audit.protocol.study import checked
from cara_audit.workers import Inline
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


def test_workers_import_nothing_from_the_current_folder(tmp_path):
    """An auditor may verify inside a folder that the operator sent."""
    for name in ("loky", "pickle", "multiprocessing", "cara_audit", "numpy"):
        (tmp_path / f"{name}.py").write_text("open('imported', 'w').close()")
    ledger = Path(__file__).parents[1] / "format1" / "witnessed.db"
    command = [Path(sys.executable).with_name("cara-audit"), "replicate", ledger, "--workers", "2"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert not (tmp_path / "imported").exists()
    assert done.returncode == 0, done.stderr
