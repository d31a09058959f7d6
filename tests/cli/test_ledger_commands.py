import json
from pathlib import Path

import pytest

from cara_audit.cli.main import dispatch
from cara_audit.ledger import keys, merkle, notes
from tests.ledger.support import KEY, ORIGIN, build, edit, read_all

SIGNER = keys.public_bytes(KEY)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    build("ledger.db")
    Path("operator.key").write_bytes(keys._private_pem(KEY))

    def run(line, code=0):
        assert dispatch(line.split()) == code
        out = capsys.readouterr().out
        return json.loads(out) if "--json" in line else out

    return run


def test_keygen(run):
    first, second = run("keygen --json"), run("keygen --json")
    assert first["created"] and second == first | {"created": False}
    assert first["fingerprint"] == keys.fingerprint(keys.load_public(first["public_key"]))
    printed = run("keygen --out a.key")
    assert keys.fingerprint(keys.load_public("a.pub")) in printed
    assert "already exists" in run("keygen --out a.key --json", 2)["error"]
    assert "no folder" in run("keygen --out absent/a.key --json", 2)["error"]


def test_export(run):
    assert run("export ledger.db --out x --json") == {"out": "x", "entries": 4, "burdens": 6, "loads": 8}
    assert read_all("x") == read_all("ledger.db")
    assert "load data" in run("export x --out y")
    run("export ledger.db --out x", 2)
    run("export absent.db --out z", 2)
    run("export operator.key --out z", 3)


def test_checkpoint(run):
    note = run("checkpoint ledger.db --key operator.key")
    root = merkle.root(bytes.fromhex(entry.hash) for entry in read_all("ledger.db")[0])
    assert notes.read_checkpoint(note) == notes.Checkpoint(ORIGIN, 4, root)
    assert notes.signed_by(note, SIGNER)
    assert (
        run("checkpoint ledger.db --key operator.key --out c --json")["note"] == notes.read_note("c") == note
    )
    run("checkpoint ledger.db --key operator.key --out c", 2)
    assert "no default key" in run("checkpoint ledger.db --json", 2)["error"]
    run("keygen")
    assert "not the ledger's signer" in run("checkpoint ledger.db --json", 2)["error"]
    edit("ledger.db", "UPDATE entries SET kind = 'x' WHERE seq = 2")
    run("checkpoint ledger.db --key operator.key", 1)


def test_witness(run):
    auditor = bytes.fromhex(run("keygen --json")["public"])
    run("checkpoint ledger.db --key operator.key --out c")
    first = run(f"witness c --signer {SIGNER.hex()} --out w --json")
    assert (first["repeated"], first["other_studies"], first["size"]) == (False, 0, 4)
    assert notes.cosignature(notes.read_note("w"), auditor)[:8] == first["timestamp"].to_bytes(8, "big")
    assert run(f"witness c --signer {SIGNER.hex()}") == first["note"]
    edit("ledger.db", "DELETE FROM entries WHERE seq = 3")
    run("checkpoint ledger.db --key operator.key --out d")
    assert "different commitment" in run(f"witness d --signer {SIGNER.hex()} --out v --json", 1)["error"]
    assert not Path("v").exists()
    run("witness c --signer operator.key", 2)
