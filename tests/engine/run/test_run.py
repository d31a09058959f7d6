"""`run` on synthetic studies, as a user calls it."""

import json
import stat

import duckdb
import pytest

import cara_audit
from cara_audit.cli.main import dispatch
from cara_audit.protocol.settings import POLICIES
from tests import studies
from tests.engine.run.tools import bodies, write_study


def test_the_digest_depends_on_the_seed_but_not_on_key_or_workers(tmp_path):
    one = studies.run_in(tmp_path / "a", studies.TINY, seed="s", workers=1)
    two = studies.run_in(tmp_path / "b", studies.TINY, seed="s", workers=2)
    assert one.signer != two.signer
    assert one.results_digest == two.results_digest != studies.synthetic(tmp_path / "c", "t").results_digest
    verdict = cara_audit.verify(two.ledger, workers=1)
    assert (verdict.verdict, verdict.results_digest) == ("verified", one.results_digest)


def test_a_bare_run_makes_a_private_key_and_prints_how_to_verify(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    assert dispatch(["run", write_study(tmp_path), "--workers", "1"]) == 0
    out, err = capsys.readouterr()
    assert "cara-audit verify ledger.db" in out and "fingerprint sha256:" in err
    assert stat.S_IMODE((tmp_path / "config/cara-audit/signer.key").stat().st_mode) == 0o600
    assert sorted(path.name for path in tmp_path.iterdir()) == ["config", "ledger.db", "study.toml"]
    assert bodies("ledger.db", "close")[0]["seed"] is None


def test_json_and_plain_sql(tmp_path, capsys):
    ledger = str(tmp_path / "ledger.db")
    arguments = [write_study(tmp_path), "--ledger", ledger, "--key", str(studies.key_in(tmp_path))]
    assert dispatch(["run", *arguments, "--seed", "tiny7", "--workers", "1", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["cells"], tuple(result["means"])) == (4, POLICIES)
    assert result["released"] == result["outcomes"]["released"] > 0
    query = """SELECT avg((hosts > 0)::INT) FROM burdens JOIN entries USING (seq)
               WHERE kind = 'evaluation' AND action = 0"""
    with duckdb.connect(ledger, read_only=True) as database:
        assert database.sql(query).fetchall()[0][0] == result["means"]["incumbent"]["J"]


@pytest.mark.parametrize(
    "keys",
    [
        {"development": 1},
        {"node_cap": 300},
        {"bound": "paper", "level": 0.1},
        {"bound": "none", "policies": ["cara", "incumbent"]},
        {"seeds": "recomposition", "recomposition_budget": 20000},
        {"generators": ["projblind", "ils", "alns", "global96", "evacuation"]},
        {"vms": 2, "environments": 1},
        {"scale": 0, "base": [0.1, 0.1], "amplitude": [0, 0], "factors": 0},
    ],
    ids=lambda keys: "-".join(keys),
)
def test_other_studies_verify_and_replicate(tmp_path, keys):
    result = studies.synthetic(tmp_path, **keys)
    assert cara_audit.verify(result.ledger, workers=1).verdict == "verified"
    assert cara_audit.replicate(result.ledger, workers=1).results_digest == result.results_digest


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.toml"], "missing.toml"),
        (["--preset", "papr"], "unknown preset 'papr'"),
        (["--environments", "0"], "environments must be an integer from 1"),
        (["--environments", "many"], "--environments"),
        (["--workers", "0"], "--workers"),
        (["--key", "missing.key"], "missing.key"),
        (["--loads", "missing.csv", "--capacity", "1"], "missing.csv"),
        (["--capacity", "1"], "--capacity goes with --loads"),
        (["--max-moves", "3"], "--placement"),
        (["--out", "new.csv"], "--out"),
        (["--preset", "trace"], "--loads"),
        (["--cosignature", "note"], "--resume"),
        (["--ledger", "taken.db"], "never overwritten"),
        (["--ledger", "no/such/folder.db"], "no folder"),
    ],
)
def test_bad_usage_gets_one_line_and_changes_nothing(tmp_path, monkeypatch, capsys, arguments, cause):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    (tmp_path / "taken.db").write_text("mine")
    assert dispatch(["run", *arguments, "--json"]) == 2
    out, err = capsys.readouterr()
    assert cause in json.loads(out)["error"] and err.count("\n") == 1
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"taken.db": "mine"}


@pytest.mark.parametrize("command", ["verify", "replicate", "show"])
def test_a_missing_ledger_and_a_file_that_is_none(tmp_path, capsys, command):
    (tmp_path / "notes.txt").write_text("not a ledger\n" * 2000)
    assert dispatch([command, str(tmp_path / "missing.db")]) == 2
    assert dispatch([command, str(tmp_path / "notes.txt")]) == 3
    assert capsys.readouterr().err.count("\n") == 2
