"""Interruptions: what is durable stays, no bank opens twice, and nothing may change on the way."""

import json
import os
import random
import signal
import stat
import subprocess
import sys
import time

import pytest

import cara_audit
from cara_audit.ledger import keys
from tests import studies
from tests.engine.run.tools import bodies, drafts_of, entries, write_ledger, write_study

# Each finished append is reported, so that the test knows what was durable when it struck.
REPORTING_RUN = """
import os, signal
from cara_audit.cli.main import main
from cara_audit.ledger.writer import Writer
append = Writer.append
def report(self, drafts):
    written = append(self, drafts)
    print(written[-1].seq, written[-1].hash, written[-1].kind, flush=True)
    if written[-1].kind == "open" and "/certification" in written[-1].body and os.environ.pop("CTRL_C", ""):
        os.killpg(0, signal.SIGINT)
    return written
Writer.append = report
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
main()
"""
KILLS = int(os.environ.get("CARA_AUDIT_KILLS", "4"))
STUDY = {"development": 1, "environments": 3, "certification_scenes": 2**14}


def start(folder, workers=1, **study):
    arguments = [
        write_study(folder, **study),
        "--ledger",
        folder / "ledger.db",
        "--key",
        studies.key_in(folder),
    ]
    command = [
        sys.executable,
        "-c",
        REPORTING_RUN,
        "run",
        *arguments,
        "--seed",
        "tiny7",
        "--workers",
        workers,
    ]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(list(map(str, command)), text=True, start_new_session=True, **pipes)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return studies.synthetic(tmp_path_factory.mktemp("whole"), **STUDY)


@pytest.mark.parametrize("point", range(KILLS))
def test_a_killed_run_ends_with_the_digest_of_an_uninterrupted_one(tmp_path, whole, point):
    rng = random.Random(point)
    recorded = entries(whole.ledger)
    target = (point + rng.random()) / KILLS * (len(recorded) - 2)
    if point % 4 == 1:  # Certification has few entries, so it gets more than its share of the kills
        target = rng.choice([e.seq for e in recorded if e.kind == "open" and "/certification" in e.body])
    with start(tmp_path, rng.choice([1, 2]), **STUDY) as process:
        durable = []
        while not durable or int(durable[-1][0]) < target:
            durable.append(process.stdout.readline().split())
        time.sleep(rng.random() * 0.01)
        os.killpg(process.pid, signal.SIGKILL)
        durable += [line.split() for line in process.stdout if line[0].isdigit()]

    result = studies.run_in(tmp_path, resume=True)
    final = entries(result.ledger)
    assert all(final[int(seq)].hash == digest for seq, digest, *_ in durable)
    banks = [body["bank"] for body in bodies(result.ledger, "open")]
    assert len(banks) == len(set(banks))
    assert cara_audit.verify(result.ledger, workers=1).verdict == "verified"
    assert result.results_digest == whole.results_digest
    print(f"killed after a {durable[-1][2]} entry; {result.outcomes}")


def test_an_interrupted_test_is_finished(tmp_path):
    result = studies.interrupted(tmp_path / "cut", studies.ruled)
    assert result.results_digest == studies.ruled(tmp_path / "whole").results_digest and result.released == 1
    assert cara_audit.verify(result.ledger, workers=1).verdict == "verified"


def test_the_papers_recovery_never_reopens_a_certification_bank(tmp_path):
    result = studies.recovered(tmp_path)
    (decision,) = (body for body in bodies(result.ledger, "decision") if body["recovered"])
    assert decision["rows"] is None and len(decision["policies"]) == 6
    assert all(
        p == {"outcome": "recovered", "action": 0, "test": None} for p in decision["policies"].values()
    )


def test_ctrl_c_finishes_the_opened_cells(tmp_path, monkeypatch):
    monkeypatch.setenv("CTRL_C", "at the first Certification bank")
    with start(tmp_path, 2, environments=6) as process:
        assert "--resume" in process.communicate()[1]
    assert process.returncode == 3
    ledger = tmp_path / "ledger.db"
    opened = {b["bank"].split("/")[0] for b in bodies(ledger, "open") if b["bank"].endswith("/certification")}
    assert opened and opened <= {body["cell"] for body in bodies(ledger, "decision")}
    assert cara_audit.verify(ledger, workers=1).verdict == "incomplete"
    assert "recovered" not in studies.run_in(tmp_path, resume=True).outcomes


def test_a_run_resumes_from_any_transaction(tmp_path, whole):
    drafts, key = drafts_of(whole.ledger), os.path.join(os.path.dirname(whole.ledger), "signer.key")
    for kind in ("register", "direct", "freeze", "search", "route", "evaluation", "analysis"):
        last = max(seq for seq, draft in enumerate(drafts) if draft.kind == kind)
        cut = write_ledger(tmp_path / f"{kind}.db", key, drafts[: last + 1])
        result = cara_audit.run(ledger=cut, key=key, resume=True, seed="tiny7", workers=1)
        assert result.results_digest == whole.results_digest


def test_the_secret_stays_outside_the_ledger_until_the_close(tmp_path):
    assert studies.run_in(tmp_path, studies.TINY, pause=True).status == "paused"
    (path,) = tmp_path.glob("*.secret")
    secret = json.loads(path.read_text())["secret"]
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert not any(secret in entry.body for entry in entries(tmp_path / "ledger.db"))
    result = studies.run_in(tmp_path, resume=True)
    assert bodies(result.ledger, "close")[0]["secret"] == secret and not path.exists()
    closed = entries(result.ledger)
    assert studies.run_in(tmp_path, resume=True) == result and entries(result.ledger) == closed


def test_resume_refuses_a_changed_protocol_seed_key_or_witness(tmp_path):
    before = entries(studies.run_in(tmp_path, studies.TINY, seed="a", pause=True).ledger)
    other = studies.key_in(tmp_path, "other.key")
    for changed, cause in [
        ({"study": studies.TINY | {"kappa": 0.02}}, "settings.kappa .*0.01, not 0.02"),
        ({"seed": "b"}, "the seed is not the registered one"),
        ({"key": other}, "not the ledger's signer"),
        ({"witness": keys.public_path(other)}, "witness is registered as null"),
    ]:
        with pytest.raises(cara_audit.InputError, match=cause):
            studies.run_in(tmp_path, resume=True, **changed)
    assert entries(tmp_path / "ledger.db") == before
    assert studies.run_in(tmp_path, studies.TINY, seed="a", resume=True).status == "complete"


def test_no_pause_once_certification_has_begun(tmp_path):
    studies.fleet(tmp_path)
    with pytest.raises(cara_audit.InputError, match="already begun"):
        studies.run_in(tmp_path, resume=True, pause=True)


def test_resume_refuses_changed_input(tmp_path):
    studies.fleet(tmp_path, pause=True)
    with pytest.raises(cara_audit.InputError, match=r"source\.digest"):
        studies.fleet(tmp_path, simulator=studies.Simulator(seed=2), resume=True)
    assert studies.run_in(tmp_path, resume=True).released == 1
