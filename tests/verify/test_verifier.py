"""Honest ledgers, what pinning adds, and the ways in which no verdict is reached."""

import json
import re
from dataclasses import replace
from pathlib import Path

import pytest

from cara_audit import workers as pool
from cara_audit.errors import InputError, UndecidedError
from cara_audit.gathering.verdict import explained
from cara_audit.ledger import notes
from cara_audit.ledger.entries import FORMAT
from cara_audit.ledger.export import export
from cara_audit.ledger.keys import fingerprint, load_public, public_bytes, public_path
from cara_audit.ledger.reader import Ledger, open_ledger
from cara_audit.verify import cells as cell_checks
from cara_audit.verify.checks import CHECKS, OWN_CHECKS, SKIPPED_WHEN_QUICK
from cara_audit.verify.decision.audit import CellResult
from cara_audit.verify.record import cells as records
from cara_audit.verify.verifier import verify_ledger
from tests import studies
from tests.verify.catalog import OF_A_FLEET, OF_A_LADDER
from tests.verify.forger import Item
from tests.verify.ledgers import NAMES, SIGNER, STRANGER, WITNESS


def having(status, verdict):
    return {check.id for check in verdict.checks if check.status == status}


def says(verdict, words):
    return any(words in sentence for sentence in verdict.rests_on)


@pytest.mark.parametrize("name", NAMES)
def test_an_honest_ledger_and_its_export_verify_alike(name, ledger_path, tmp_path):
    verdict = verify_ledger(ledger_path(name), workers=1)
    assert (verdict.verdict, verdict.exit_code) == ("verified", 0), having("failed", verdict)
    with open_ledger(ledger_path(name)) as ledger:
        *_, close = ledger.entries()
        export(ledger, tmp_path / "export")
    assert (verdict.head, verdict.results_digest) == (close.hash, json.loads(close.body)["results_digest"])
    assert verify_ledger(tmp_path / "export", workers=1) == verdict


def test_what_did_not_run_is_not_passed(honest, judge):
    idle = {"signer", "later", "start", "timestamp", "witness", "checkpoint", "sequence", "freeze"}
    idle |= {*OF_A_FLEET, *OF_A_LADDER, *OWN_CHECKS}
    assert having("not_checked", judge(honest("synthetic"))) == idle
    assert having("not_checked", judge(honest("synthetic"), quick=True)) == idle | SKIPPED_WHEN_QUICK
    assert "freeze" in having("passed", judge(honest("development")))
    assert OF_A_FLEET | {"later"} <= having("passed", judge(honest("ahead"), quick=True))
    assert "gates" in having("not_checked", judge(honest("placement")))


def test_checks_that_missed_a_cell_do_not_pass(honest, judge):
    f = honest("synthetic")
    f.find("model").body["hosts"] = "3"
    verdict = judge(f)
    assert having("failed", verdict) == {"schema", "roster"}
    assert {"replay", "wealth", "order", "rows", "gates"} <= having("not_checked", verdict)


def test_every_failing_check_is_reported_with_its_place(honest, judge):
    f = honest("synthetic")
    commit = f.find("commit", "e1-c0")
    scenes = commit.body["scenes"]
    commit.body["scenes"] += 1
    f.find("close").body["seed"] = "another"
    f.find("analysis").body["tables"]["flow"]["rows"][0]["released"] = 99
    checks = {c["id"]: c for c in judge(f).to_json()["checks"] if c["status"] == "failed"}
    assert set(checks) == {"commitment", "seeds", "tables"}
    place = [checks["commitment"][key] for key in ("entry", "cell", "expected", "found")]
    assert place == [f.items.index(commit), "e1-c0", str(scenes), str(scenes + 1)]
    assert (checks["tables"]["what"], checks["tables"]["found"]) == ("flow.rows[0].released", "99")


def test_failures_are_counted_in_full_but_listed_in_part(honest, judge):
    f = honest("synthetic")
    f.key = STRANGER
    (check,) = [c for c in judge(f).checks if c.status == "failed"]
    assert (check.id, check.failed, len(check.failures)) == ("signatures", len(f.items), 20)


def test_two_workers_agree_with_one(ledger_path):
    calls = []
    two = verify_ledger(
        ledger_path("synthetic"), quick=True, workers=2, progress=lambda *count: calls.append(count)
    )
    assert two == verify_ledger(ledger_path("synthetic"), quick=True, workers=1)
    assert calls == [(done, len(calls)) for done in range(1, len(calls) + 1)] and len(calls) > 1


def test_the_documented_checks_are_the_checks():
    page = (Path(__file__).parents[2] / "docs" / "checks.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(\w+)` \| (runs|skipped) \|", page, re.MULTILINE)
    assert rows == [(id, "skipped" if id in SKIPPED_WHEN_QUICK else "runs") for id in CHECKS]


# The signer.


def test_a_ledger_signed_anew_fails_only_when_the_signer_is_pinned(honest, judge):
    f = honest("synthetic")
    pinned = judge(f, key=public_bytes(SIGNER))
    assert (pinned.verdict, pinned.pinned, pinned.signer) == (
        "verified",
        True,
        fingerprint(public_bytes(SIGNER)),
    )
    f.key, f.registration["signer"] = STRANGER, public_bytes(STRANGER).hex()
    unpinned = judge(f)
    assert (unpinned.verdict, unpinned.pinned) == ("verified", False)
    assert says(unpinned, "not pinned") and not says(pinned, "not pinned")
    assert having("failed", judge(f, key=public_bytes(SIGNER))) == {"signer"}


@pytest.mark.parametrize(
    ("check", "edit"),
    [
        ("chain", lambda e: [*e[:-1], replace(e[-1], body=e[-1].body.replace('"time":"2', '"time":"3'))]),
        ("chain", lambda e: [*e[:5], replace(e[5], prev_hash=e[3].hash), *e[6:]]),
        ("chain", lambda e: e[:5] + e[6:]),
        ("chain", lambda e: e[:6] + e[5:]),
        ("chain", lambda e: e[1:]),
        ("signatures", lambda e: [*e[:5], replace(e[5], signature=e[4].signature), *e[6:]]),
        ("signatures", lambda e: [*e[:-1], replace(e[-1], signature=e[-1].signature.upper())]),
        ("signatures", lambda e: [*e[:-1], replace(e[-1], signature="")]),
    ],
)
def test_edits_without_the_key(check, edit, honest, tmp_path):
    f = honest("synthetic")
    assert check in having("failed", verify_ledger(f.write(tmp_path, edit(f.signed())), quick=True))


def test_an_edited_row_without_the_key(honest, judge):
    f = honest("synthetic")
    f.find("shifted").rows[0, 0, 2] += 1
    assert having("failed", judge(f, repair=False)) == {"rows"}


# Cut tails and checkpoints.


@pytest.mark.parametrize("name", ["development", "witnessed", "ahead", "clustered"])
def test_every_cut_tail_is_incomplete(name, honest, judge):
    f = honest(name)
    while len(f.items) > 1:
        f.cut_after(f.items[-2])
        verdict = judge(f, quick=True)
        assert (verdict.verdict, verdict.exit_code, verdict.results_digest) == ("incomplete", 3, None)


def test_a_checkpoint_holds_while_the_ledger_only_grows(honest, judge):
    f = honest("synthetic")
    for size in (1, 30, len(f.items)):
        verdict = judge(f, checkpoint=f.checkpoint(size))
        assert verdict.verdict == "verified" and "checkpoint" in having("passed", verdict)
        assert says(verdict, f"first {size} entries")


def test_a_checkpoint_catches_a_cut_and_a_rewrite(honest, judge):
    f = honest("synthetic")
    note = f.checkpoint()
    f.find("close").body["time"] = "2001-01-01T00:00:00Z"
    assert having("failed", judge(f, checkpoint=note)) == {"checkpoint"}
    f.items.pop()
    assert having("failed", judge(f, checkpoint=note)) == {"checkpoint"}


def test_notes_that_vouch_for_nothing(honest, judge):
    f = honest("synthetic")
    claim = notes.read_checkpoint(f.checkpoint())
    for note in (
        notes.sign_checkpoint(claim, STRANGER),
        notes.sign_checkpoint(replace(claim, origin="cara-audit/another"), SIGNER),
        f.checkpoint(0),
        "",
    ):
        assert having("failed", judge(f, checkpoint=note)) == {"checkpoint"}


# The witness.


def test_what_order_rests_on(honest, judge):
    alone, unpinned = judge(honest("synthetic")), judge(honest("witnessed"))
    pinned = judge(honest("witnessed"), witness=public_bytes(WITNESS))
    assert [(v.verdict, v.witnessed) for v in (alone, unpinned, pinned)] == [
        ("verified", False),
        ("verified", True),
        ("verified", True),
    ]
    assert says(alone, "only the signer's word")
    assert says(unpinned, "witness that was not pinned") and not says(unpinned, "Order is witnessed")
    assert says(pinned, "Order is witnessed")
    assert says(pinned, "picked the environments") and says(pinned, "ask the witness how many")


def test_a_witness_does_not_vouch_for_order_on_the_signers_own_data(tmp_path):
    witness = public_path(studies.key_in(tmp_path, "witness.key"))
    studies.fleet(tmp_path, simulator=studies.Simulator(scene_count=40), witness=witness)
    studies.run_in(tmp_path, resume=True, cosignature=studies.cosign(tmp_path))
    verdict = explained(verify_ledger(tmp_path / "ledger.db", witness=load_public(witness), quick=True))
    assert (verdict.verdict, verdict.witnessed) == ("verified", True)
    assert says(verdict, "tried runs in private") and not says(verdict, "Order is witnessed")


def test_recoveries_and_pools_are_named_where_they_can_move_a_result(honest, judge):
    recovered, whole, fleet = (judge(honest(name)) for name in ("recovered", "synthetic", "placement"))
    assert says(recovered, "Recoveries (1)") and not says(whole, "Recoveries")
    assert says(whole, "cara-audit replicate") and not says(whole, "planted")
    assert says(fleet, "could be planted there. `cara-audit replicate` checks them")


@pytest.mark.parametrize(("name", "key"), [("synthetic", WITNESS), ("witnessed", STRANGER)])
def test_a_pinned_witness_must_be_the_registered_one(name, key, honest, judge):
    verdict = judge(honest(name), witness=public_bytes(key))
    assert (having("failed", verdict), verdict.witnessed) == ({"witness"}, False)


def test_a_ledger_that_awaits_its_witness_is_not_witnessed(honest, judge):
    f = honest("witnessed")
    f.cut_after(f.every("commit")[-1])
    verdict = judge(f, witness=public_bytes(WITNESS))
    assert (verdict.verdict, verdict.witnessed) == ("incomplete", False)
    assert "witness" in having("not_checked", verdict)


@pytest.mark.parametrize(
    ("check", "short", "key"), [("witness", 1, WITNESS), ("witness", 0, STRANGER), ("replay", 0, WITNESS)]
)
def test_another_cosignature(check, short, key, honest, judge):
    """Too early, by another key, or a second one from the witness, which gives other scenes."""
    f = honest("witnessed")
    size = f.items.index(f.every("commit")[-1]) + 1 - short
    f.find("witness").body["note"] = notes.cosign(f.checkpoint(size), key, 1)
    assert having("failed", judge(f)) == {check}


def test_a_signer_cannot_be_its_own_witness(honest, judge):
    f = honest("witnessed")
    f.registration["witness"] = f.registration["signer"]
    assert "registration" in having("failed", judge(f))


def test_users_data_brings_its_caveats(honest, judge):
    f = honest("placement")
    verdict = judge(f)
    assert f.source["caveat"] in verdict.rests_on
    assert says(judge(honest("ahead")), "cannot make data fresh")
    assert not says(judge(honest("synthetic")), "fresh")


# No verdict.


@pytest.mark.parametrize("fault", [ZeroDivisionError("bug"), UndecidedError("too large"), None])
def test_a_cell_check_that_does_not_finish_never_verifies(fault, honest, tmp_path, monkeypatch):
    real = cell_checks.check_cell

    def broken(record, quick):
        if fault is None:
            return CellResult(), None
        if record.cell.name == "e1-c0":
            raise fault
        return real(record, quick)

    monkeypatch.setattr(cell_checks, "check_cell", broken)
    f = honest("synthetic")
    with pytest.raises(UndecidedError, match="e1-c0" if fault else "did not run"):
        verify_ledger(f.publish(tmp_path), quick=True, executor=pool.Inline())
    f.put(Item("remark", {}), before=f.find("close"))
    verdict = verify_ledger(f.publish(tmp_path), quick=True, workers=1)
    assert verdict.verdict == "failed" and "totals" in having("not_checked", verdict)


@pytest.mark.parametrize(
    ("name", "check"),
    [
        ("clustered", "stopping"),
        ("clustered", "ladder"),
        ("ruled", "failover"),
        ("format3/rules", "sequence"),
    ],
)
def test_a_check_that_is_due_cannot_be_left_out(name, check, honest, tmp_path, monkeypatch):
    real = cell_checks.check_cell

    def forgetful(record, quick):
        result, outcome = real(record, quick)
        del result.checked[check]
        return result, outcome

    monkeypatch.setattr(cell_checks, "check_cell", forgetful)
    with pytest.raises(UndecidedError, match=check):
        verify_ledger(honest(name).publish(tmp_path), quick=True, workers=1)


def test_a_ledger_that_changes_between_the_passes(honest, judge, monkeypatch):
    fetch = Ledger.fetch
    monkeypatch.setattr(Ledger, "fetch", lambda *call: [replace(e, body=e.body + " ") for e in fetch(*call)])
    with pytest.raises(UndecidedError, match="changed while"):
        judge(honest("synthetic"))


@pytest.mark.parametrize(
    ("name", "settings", "source"),
    [
        ("synthetic", {"fit_scenes": 4096}, {"horizons": [256]}),
        ("synthetic", {"guard_scenes": 4096}, {"vms": 4096, "horizons": [8]}),
        ("placement", {}, {"steps": 2**40}),
    ],
)
def test_sizes_past_the_limits_are_undecided(name, settings, source, honest, judge):
    f = honest(name)
    f.settings.update(settings)
    f.source.update(source)
    f.repair_study()
    with pytest.raises(UndecidedError, match="past the limit"):
        judge(f)


def test_a_newer_format_is_undecided(honest, judge):
    f = honest("synthetic")
    f.registration["format"] = FORMAT + 1
    with pytest.raises(UndecidedError, match="newer"):
        judge(f)


@pytest.mark.parametrize(
    "option", [{"workers": 0}, {"workers": 5000}, {"key": b"short"}, {"witness": "ab" * 32}]
)
def test_bad_arguments(option, ledger_path):
    with pytest.raises(InputError):
        verify_ledger(ledger_path("synthetic"), **option)


def test_cells_fetched_apart_verify_alike(honest, judge, monkeypatch):
    together = judge(honest("synthetic"))
    monkeypatch.setattr(records, "BYTES_AT_ONCE", 1)
    assert judge(honest("synthetic")) == together


def test_repeats_an_outside_candidate_and_another_level_are_said(tmp_path):
    class Repeating(studies.Simulator):
        def scene(self, k):
            return super().scene(k % 150)

    simulator = Repeating()
    candidate = {vm: f"host-{k % 4}" for k, vm in enumerate(simulator.vms)}
    studies.fleet(tmp_path, {"level": 0.1}, simulator, candidate=candidate)
    verdict = explained(verify_ledger(tmp_path / "ledger.db", quick=True))
    assert verdict.verdict == "verified"
    assert "scenes repeat" in " ".join(verdict.warnings) and says(verdict, "came from outside")
    assert says(verdict, "Certification is 0.1, not 0.05")
