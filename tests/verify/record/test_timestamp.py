"""A stamped run against `openssl ts` on loopback, and the tokens that `verify` must not accept."""

import base64
import json
import shutil
from pathlib import Path

import pytest
from rfc3161_client import HashAlgorithm, TimestampRequestBuilder

import cara_audit
from cara_audit import clock
from cara_audit.cli.main import dispatch
from cara_audit.errors import InputError, UndecidedError
from cara_audit.ledger import keys
from cara_audit.ledger.reader import open_ledger
from cara_audit.ledger.timestamps import request_token
from tests import studies
from tests.authority import closed_url, serving, with_mods
from tests.conftest import NOW
from tests.verify.forger import Forgery


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("authority")) as running:
        yield running


@pytest.fixture
def authority(server):
    server.now = NOW
    server.status = 200
    server.spoil = None
    return server


def commit(folder, url):
    return studies.ruled(folder, ahead=320, timestamp=url)


def certify(folder):
    later = studies.Simulator(170, seed=2).write_history(folder / "later.csv", NOW)
    return studies.run_in(folder, resume=True, later=later)


def kinds(folder):
    with open_ledger(folder / "ledger.db") as ledger:
        return [entry.kind for entry in ledger.entries()]


@pytest.fixture(scope="module")
def stamped(tmp_path_factory, server):
    folder = tmp_path_factory.mktemp("stamped")
    server.now = NOW
    commit(folder, server.url)
    certify(folder)
    return folder / "ledger.db"


@pytest.fixture
def forgery(stamped):
    return Forgery.read(stamped, keys.load_private(stamped.with_name("signer.key")))


def message(forgery, last="start"):
    size = forgery.items.index(forgery.find(last)) + 1
    return forgery.checkpoint(size).partition("\n\n")[0].encode() + b"\n"


def begins(forgery):
    stamps = forgery.source["stamps"]
    return (int(stamps["origin"]) + forgery.find("start").body["first"] * int(stamps["length"])) // 10**6


def put(forgery, token):
    forgery.find("timestamp").body["token"] = base64.b64encode(token).decode()


def failures(verdict):
    return {check.id: check.failures[0] for check in verdict.checks if check.status == "failed"}


def test_a_stamped_run_verifies_and_is_pinned_only_by_a_root(stamped, authority):
    pinned = cara_audit.verify(stamped, timestamp_root=authority.root, workers=1).to_json()
    assert (pinned["verdict"], pinned["stamped_at"], pinned["stamp_pinned"]) == ("verified", NOW, True)
    unpinned = cara_audit.verify(stamped, workers=1).to_json()
    assert (unpinned["verdict"], unpinned["stamp_pinned"]) == ("verified", False)
    assert any("not pinned" in text and "authority" in text for text in unpinned["rests_on"])


@pytest.mark.parametrize("pinned", [True, False])
def test_a_token_for_another_checkpoint_fails(forgery, authority, judge, pinned):
    put(forgery, request_token(authority.url, message(forgery, "commit")))
    failed = failures(judge(forgery, timestamp_root=authority.root.read_bytes() if pinned else None))
    assert [(name, failure.what) for name, failure in failed.items()] == [("timestamp", "what is stamped")]


def test_nothing_before_the_stamp_can_be_changed(forgery, judge):
    forgery.registration["software"] = "another"
    assert list(failures(judge(forgery))) == ["timestamp"]


def test_a_token_from_another_root_fails(forgery, authority, judge, tmp_path):
    with serving(tmp_path) as namesake:
        namesake.now = NOW
        put(forgery, request_token(namesake.url, message(forgery)))
    failed = failures(judge(forgery, timestamp_root=authority.root.read_bytes()))
    assert list(failed) == ["timestamp"]
    assert "certificate is not accepted" in failed["timestamp"].found
    both = namesake.root.read_bytes() + authority.root.read_bytes()
    assert judge(forgery, timestamp_root=both).verdict == "verified"


@pytest.mark.parametrize(("before", "failed"), [(2, []), (1, ["timestamp"]), (-86400, ["timestamp"])])
def test_a_token_must_be_earlier_than_the_span_by_its_accuracy(forgery, authority, judge, before, failed):
    authority.now = begins(forgery) - before
    put(forgery, request_token(authority.url, message(forgery)))
    assert list(failures(judge(forgery, timestamp_root=authority.root.read_bytes()))) == failed


def test_a_token_whose_time_was_rewritten_fails_with_no_root_too(forgery, authority, judge):
    authority.now = NOW + 86400
    put(forgery, request_token(authority.url, message(forgery)).replace(b"20231115", b"20231114"))
    assert "signature does not hold" in failures(judge(forgery))["timestamp"].found


@pytest.mark.parametrize("edit", [lambda t: "", lambda t: t[4:], lambda t: t + "\n", lambda t: "é" + t])
def test_what_is_no_token_fails(forgery, judge, edit):
    body = forgery.find("timestamp").body
    body["token"] = edit(body["token"])
    assert judge(forgery).verdict == "failed"


def test_a_token_without_its_certificate_needs_the_auditors(forgery, authority, judge):
    query = TimestampRequestBuilder(message(forgery), HashAlgorithm.SHA256, cert_req=False).build()
    put(forgery, authority.stamp(query.as_bytes()))
    with pytest.raises(UndecidedError, match="holds no certificate"):
        judge(forgery)
    root = authority.root.read_bytes()
    assert list(failures(judge(forgery, timestamp_root=root))) == ["timestamp"]
    signer = (authority.folder / "signer.pem").read_bytes()
    assert judge(forgery, timestamp_root=root + signer).verdict == "verified"


@pytest.mark.parametrize("form", ["with_pss", "with_mods"])
def test_an_unsupported_token_decides_nothing_and_hides_no_failure(forgery, authority, judge, form):
    respell = getattr(authority, form, with_mods)
    put(forgery, respell(request_token(authority.url, message(forgery))))
    for root in (None, authority.root.read_bytes()):
        with pytest.raises(UndecidedError) as undecided:
            judge(forgery, timestamp_root=root)
        assert (undecided.value.code, undecided.value.exit_code) == ("stamp-unsupported", 3)
    forgery.loads[0, -1] += 1
    assert "later" in failures(judge(forgery))
    put(forgery, respell(request_token(authority.url, b"another message")))
    assert "timestamp" in failures(judge(forgery))


def test_a_root_does_not_pass_a_ledger_with_no_stamp(authority, tmp_path):
    unstamped = Path(__file__).parents[2] / "format2" / "drained"
    assert list(failures(cara_audit.verify(unstamped, timestamp_root=authority.root))) == ["timestamp"]
    (tmp_path / "empty").touch()
    with pytest.raises(InputError, match="no certificate"):
        cara_audit.verify(unstamped, timestamp_root=tmp_path / "empty")


def resume(folder, capsys):
    capsys.readouterr()
    line = ["run", "--resume", "--ledger", folder / "ledger.db", "--key", folder / "signer.key", "--json"]
    code = dispatch([*map(str, line)])
    return code, json.loads(capsys.readouterr().out)


def test_an_authority_that_cannot_be_reached_loses_nothing(authority, tmp_path, capsys):
    with pytest.raises(UndecidedError, match=r"cannot be reached.*--resume"):
        commit(tmp_path, closed_url())
    code, answer = resume(tmp_path, capsys)
    assert (code, "cannot be reached" in answer["error"]) == (3, True)
    assert "commit" in kinds(tmp_path)
    assert "timestamp" not in kinds(tmp_path)
    assert cara_audit.verify(tmp_path / "ledger.db", workers=1).verdict == "incomplete"


def test_resume_asks_again_while_the_span_has_not_begun(authority, tmp_path, capsys, monkeypatch):
    folder = tmp_path / "run"
    authority.status = 503
    with pytest.raises(UndecidedError, match="503"):
        commit(folder, authority.url)
    authority.status = 200
    authority.spoil = lambda reply: reply[:-1]
    assert resume(folder, capsys)[0] == 3
    authority.spoil = authority.with_pss
    assert resume(folder, capsys)[0] == 3
    authority.spoil = None
    authority.now = NOW + 86400  # a token that `verify` would refuse
    assert resume(folder, capsys)[0] == 3
    assert "timestamp" not in kinds(folder)

    authority.now = NOW
    late = shutil.copytree(folder, tmp_path / "late")
    assert resume(folder, capsys)[0] == 0
    assert certify(folder).moves
    assert cara_audit.verify(folder / "ledger.db", timestamp_root=authority.root).verdict == "verified"

    monkeypatch.setattr(clock, "seconds", lambda: NOW + 3600)
    authority.now = NOW + 3600
    assert resume(late, capsys)[0] != 0
    assert "timestamp" not in kinds(late)


def test_a_root_does_not_fail_a_run_that_committed_to_no_test(tmp_path, authority):
    calm = studies.ruled_inputs(tmp_path, studies.Simulator(level=0.01))
    result = studies.run_in(tmp_path, ahead=320, timestamp=authority.url, **calm)
    assert not result.released and "timestamp" not in kinds(tmp_path)
    verdict = cara_audit.verify(result.ledger, timestamp_root=authority.root, workers=1)
    assert (verdict.verdict, verdict.to_json()["stamp_pinned"]) == ("verified", False)
