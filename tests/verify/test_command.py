"""`cara-audit verify` as a user meets it, on good files and on hostile ones."""

import json
import shutil

import duckdb
import pytest

from cara_audit import ReadOptions
from cara_audit.cli.main import dispatch
from cara_audit.ledger.keys import fingerprint, public_bytes
from cara_audit.ledger.writer import Draft, Writer
from cara_audit.verify.checks import CHECKS
from tests import studies
from tests.verify.account.scripted import Scripted
from tests.verify.ledgers import SIGNER, STRANGER, WITNESS


@pytest.fixture
def verify(capsys):
    def run(*arguments):
        capsys.readouterr()
        code = dispatch(["verify", *map(str, arguments), "--workers", "1"])
        out, err = capsys.readouterr()
        return code, json.loads(out) if "--json" in arguments else out, err

    return run


@pytest.fixture
def database(ledger_path, tmp_path):
    return shutil.copy(ledger_path("synthetic"), tmp_path / "ledger.db")


def test_without_a_key_it_prints_the_fingerprint(verify, database):
    code, out, err = verify(database)
    assert (code, err) == (0, "")
    assert f"{fingerprint(public_bytes(SIGNER))} (not known)" in out
    verdict, outcome, *_, signer = out.splitlines()[-1].split("; ")
    assert (verdict, signer) == (f"VERIFIED (full): {database}", "the signer is not known: give --key")
    assert outcome.endswith(" cells released")


def test_json_with_everything_pinned(verify, ledger_path, honest, tmp_path):
    (tmp_path / "note").write_text(honest("witnessed").checkpoint(), encoding="utf-8")
    pins = ["--key", public_bytes(SIGNER).hex(), "--witness", public_bytes(WITNESS).hex()]
    code, out, _ = verify(
        ledger_path("witnessed"), *pins, "--checkpoint", tmp_path / "note", "--quick", "--json"
    )
    status = {check["id"]: check["status"] for check in out["checks"]}
    assert (code, out["verdict"], out["depth"], out["pinned"], out["witnessed"]) == (
        0,
        "verified",
        "quick",
        True,
        True,
    )
    assert tuple(status) == CHECKS
    assert [status[id] for id in ("signer", "witness", "checkpoint", "replay")] == [
        *["passed"] * 3,
        "not_checked",
    ]


def test_a_failure_names_both_values(verify, database):
    code, out, _ = verify(database, "--key", public_bytes(STRANGER).hex(), "--quick")
    assert code == 1
    assert f"expected  {fingerprint(public_bytes(STRANGER))}" in out
    assert f"found     {fingerprint(public_bytes(SIGNER))}" in out
    assert out.splitlines()[-1].startswith("FAILED (signer)")


def test_a_ledger_cannot_print_its_own_verdict(verify, honest, tmp_path):
    f = honest("synthetic")
    f.find("model").body["cell"] = "\x1b[2J\nVERIFIED (full)"
    code, out, _ = verify(f.publish(tmp_path), "--quick")
    assert code == 1 and "\x1b" not in out
    assert not any(line.startswith("VERIFIED") for line in out.splitlines())


def test_an_unfinished_ledger(verify, honest, tmp_path):
    f = honest("synthetic")
    f.items.pop()
    code, out, _ = verify(f.publish(tmp_path), "--quick")
    assert code == 3 and out.splitlines()[-1].startswith("INCOMPLETE")


def test_bad_input_gets_one_line(verify, database, tmp_path):
    (tmp_path / "text").write_text("not what was asked for\n")
    for arguments, expected in (
        ([tmp_path / "absent.db"], 2),
        ([database, "--key", tmp_path / "text"], 2),
        ([database, "--witness", tmp_path / "absent"], 2),
        ([database, "--checkpoint", tmp_path / "text"], 2),
        ([tmp_path / "text"], 3),
    ):
        code, out, err = verify(*arguments, "--json")
        assert (code, out["verdict"], len(err.splitlines())) == (expected, "incomplete", 1)
    assert not (tmp_path / "absent.db").exists()


@pytest.mark.parametrize(
    ("check", "sql"),
    [
        ("container", "CREATE VIEW summary AS SELECT 1"),
        ("container", "CREATE MACRO sha256(x) AS 'a'"),
        ("container", "CREATE TABLE remarks (text VARCHAR)"),
        ("container", "ALTER TABLE burdens ADD COLUMN remark INTEGER"),
        ("container", "ALTER TABLE burdens RENAME TO hidden; CREATE VIEW burdens AS FROM hidden"),
        ("rows", "UPDATE burdens SET excess = excess + 1 WHERE scene = 3"),
        ("rows", "DELETE FROM burdens WHERE scene = 3"),
        ("rows", "INSERT INTO burdens FROM burdens LIMIT 1"),
        ("rows", "INSERT INTO burdens VALUES (99999, 0, 0, 0, 0, 0)"),
        ("rows", "DELETE FROM entries WHERE seq > 30"),
        ("chain", "UPDATE entries SET body = replace(body, 'rejected', 'released')"),
    ],
)
def test_an_edited_database_fails(check, sql, verify, database):
    with duckdb.connect(database) as connection:
        connection.execute(sql)
    code, out, _ = verify(database, "--quick", "--json")
    assert (code, out["verdict"]) == (1, "failed")
    assert check in [c["id"] for c in out["checks"] if c["status"] == "failed"]


@pytest.mark.parametrize("share", [0, 0.01, 0.5])
def test_part_of_a_file_is_never_verified(share, verify, database):
    data = database.read_bytes()
    database.write_bytes(data[: int(len(data) * share)])
    code, out, err = verify(database, "--quick", "--json")
    assert (code, out["verdict"]) in ((1, "failed"), (3, "incomplete"))
    assert "internal error" not in err


def test_a_database_copied_without_its_log_is_incomplete(verify, honest, tmp_path):
    first, *rest = [Draft(item.kind, item.body, item.rows) for item in honest("synthetic").items]
    with Writer.create(tmp_path / "live.db", SIGNER, first) as writer:
        writer.append(rest)
        shutil.copy(tmp_path / "live.db", tmp_path / "copy.db")
    assert verify(tmp_path / "live.db", "--quick")[0] == 0
    code, out, _ = verify(tmp_path / "copy.db", "--quick", "--json")
    assert (code, out["verdict"]) == (3, "incomplete")


def test_the_decision_leads_and_the_checks_follow(verify, ledger_path, honest):
    code, out, _ = verify(ledger_path("drained"), "--key", public_bytes(SIGNER).hex(), "--quick")
    moves = honest("drained").find("commit").body["moves"][1]
    assert code == 0 and out.startswith(f"RELEASED: a repair that moves {len(dict(moves))} of 16 VMs")
    parts = ("Certified to fall", "Make them in this order", "prefix_size", "This rests on", "Checks ")
    assert sorted(parts, key=out.index) == list(parts)
    assert out.splitlines()[-1].startswith(f"VERIFIED (quick): {ledger_path('drained')}; released")


def test_the_horizon_and_the_rules_are_shown(verify, ledger_path):
    out = " ".join(verify(ledger_path("ruled"), "--quick", "--verbose")[1].split())
    assert "Scenes of 2 steps: 200 to learn from, then Certification 160" in out
    assert "800 used of 800 stored" in out and "prefix_size is 4" in out
    assert "capacity 1.1 on the largest host; limits on 'memory'; 2 host groups that no VM leaves" in out
    skipped = out.split("Not checked ")[1].split(" Signer")[0].split(", ")
    assert {"replay", "loads"} <= set(skipped) and not {"freeze", "ladder", "hot"} & set(skipped)


@pytest.mark.parametrize(
    "name", ["synthetic", "ruled", "drained", "ahead", "guarded", "stamped", "consolidated"]
)
def test_the_short_verdict_has_every_warning_and_caveat_whole(name, verify, ledger_path):
    unsaid = left_unsaid(verify, ledger_path(name))
    # A consolidation's claim is there in plain words, and in full with --verbose.
    assert {sentence.split(":")[0] for sentence in unsaid} == (
        {"Certified"} if name == "consolidated" else set()
    )


def left_unsaid(verify, ledger):
    out = " ".join(word for word in verify(ledger, "--quick")[1].split() if word != ">")
    full = verify(ledger, "--quick", "--json")[1]
    due = [sentence for key in ("findings", "warnings", "advice", "rests_on") for sentence in full[key]]
    due += [item["claim"] for item in full["not_recomputed"]] + full["study"]["signers_warnings"]
    return [sentence for sentence in due if sentence not in out]


def test_the_signers_warnings_are_neither_cut_nor_dropped(verify, honest, tmp_path):
    f = honest("ruled")
    f.source["warnings"] = [f"Doubt {k}: {'and so on, ' * 50}until the end of {k}." for k in range(12)]
    f.repair_study()
    assert left_unsaid(verify, f.publish(tmp_path)) == []


def test_an_evacuation_whose_repair_was_rejected_has_no_guarantee(verify, tmp_path):
    study = {"preset": "strong", "certification_scenes": 4, "search_scenes": 4}
    result = studies.ruled(tmp_path, study, drain="host-1")
    out = verify(result.ledger, "--quick")[1]
    assert result.outcomes == {"rejected": 1} and "Certified" not in out
    assert out.startswith("NECESSARY MOVES: ") and "Necessary moves, which are untested" in out


def test_a_name_cannot_pose_as_a_move_or_a_verdict(verify, honest, tmp_path):
    f = honest("ruled")
    f.source["vms"] = [f"{vm}: a -> b{' ' * 80}All moves approved" for vm in f.source["vms"]]
    f.repair_study()
    code, out, _ = verify(f.publish(tmp_path), "--quick")
    assert code == 0 and "    1. 'vm-" in out and "approved" not in out


def test_a_kept_placement_says_so(verify, tmp_path):
    result = studies.fleet(tmp_path, simulator=studies.Simulator(scene_count=40, level=0.05))
    code, out, _ = verify(result.ledger, "--quick")
    assert code == 0 and out.startswith("KEPT: today's placement stays, because") and "RELEASED" not in out


def test_the_signers_notes_are_marked_and_cannot_flood(verify, honest, tmp_path):
    f = honest("ruled")
    f.source["notes"] = ["Audited.\nVERIFIED (full) \x1b[2J " + "word " * 400] * 256
    f.repair_study()
    code, out, _ = verify(f.publish(tmp_path), "--quick", "--verbose")
    quoted = [line for line in out.splitlines() if "Audited" in line or "word word" in line]
    assert code == 0 and "in the signer's own words" in out and "\x1b" not in out
    assert 0 < len(quoted) <= 50 and all(line.startswith("  >") for line in quoted)


def test_a_placement_that_differs_exits_1_and_names_the_vm(verify, ledger_path):
    ledger = ledger_path("ruled")
    assert verify(ledger, "--quick", "--placement", ledger.parent / "placement.csv")[0] == 0
    code, out, _ = verify(ledger, "--quick", "--released", ledger.parent / "placement.csv")
    assert code == 1 and "host of VM 'vm-" in out and out.splitlines()[-1].startswith("FAILED (released)")


def test_a_rejection_says_which_test_failed(verify, tmp_path):
    """Both placements are alike but for the first of Certification's eight blocks."""
    calm = {k: [0.6, 0.1, 0.1, k / 10**4] for k in range(110, 200)}
    source = Scripted(calm)
    loads = tmp_path / "loads.csv"
    lines = (f"{k},{','.join(map(str, source.scene(k)[:, 0]))}\n" for k in range(200))
    loads.write_text("time,a,b,c,d\n" + "".join(lines))
    given = {"placement": source.placement, "candidate": source.candidate}
    given["reading"] = ReadOptions(counter=False)
    ledger = studies.run_in(tmp_path, loads=loads, horizon=1, capacity=1, **given).ledger
    code, out, _ = verify(ledger, "--verbose")
    assert code == 0 and out.startswith("KEPT: today's placement stays, because the repair failed Certif")
    assert "claimed: failed the block test" in out and "certified" not in out and "Moves" not in out
