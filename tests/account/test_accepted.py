"""What was accepted, supplied or lifted is told by every output."""

import json

import numpy as np
import pytest
from msgspec.structs import replace

import cara_audit
from cara_audit.account.warnings import warnings_on
from cara_audit.cli.main import dispatch
from cara_audit.facts.fleet import Part
from tests import studies
from tests.account.fleets import alike, coded, in_one_line, on, printed, run, steady, told_by_each
from tests.report.support import rows_of

LIGHT = dict.fromkeys("abcd", 0.1)


def fewer(folder, loads=None, placement=None, hosts=None, **arguments):
    fleet = loads or steady(**LIGHT), placement or on("wxyz", memory=1), hosts or alike("wxyz", memory=16)
    return run(folder, *fleet, consolidate=True, budget="10%", **arguments)


def test_accepted_doubts_are_in_every_output(tmp_path, capsys):
    result = fewer(tmp_path, placement=on("wxyz"), hosts=alike("wxyz"))
    assert [doubt.code for doubt in result.accepted] == ["coarse-steps", "no-memory", "short-history"]
    assert cara_audit.verify(result.ledger).accepted == result.accepted
    expected = [{"code": doubt.code, "message": doubt.message} for doubt in result.accepted]
    assert json.loads(json.dumps(result.to_json()))["accepted"] == expected
    for command in ("verify", "show"):
        assert json.loads(printed(capsys, command, result.ledger, "--json"))["accepted"] == expected
    for text in (*told_by_each(tmp_path, capsys), in_one_line(printed(capsys, "show", result.ledger))):
        assert all(f"[{doubt.code}] {doubt.message}" in text for doubt in result.accepted)
    _, outcome, accepted, signer = printed(capsys, "verify", result.ledger).splitlines()[-1].split("; ")
    assert (outcome, accepted[:17]) == ("released", "3 doubts accepted") and "not known" in signer


def test_a_lifted_limit_is_a_finding_and_in_the_last_line(tmp_path, capsys):
    result = fewer(tmp_path, overcommit="memory=inf")
    assert coded(result.findings)["lifted"] == {"limits": ("memory",)}
    assert "1 limit lifted" in printed(capsys, "verify", result.ledger).splitlines()[-1]


def test_agents_end_with_their_hosts_and_count_in_no_figure(tmp_path, capsys):
    loads = steady(**LIGHT, **dict.fromkeys("efgh", 0.05))
    placement = on("wxyzwxyz", memory=1, kind=["vm"] * 4 + ["agent"] * 4)
    result = fewer(tmp_path, loads, placement, agent="kind=agent")
    said = coded(result.findings)
    assert said["agents"]["ending"] == [vm for vm in "efgh" if placement[vm]["host"] in result.freed]
    assert said["agents"]["share"] == pytest.approx(1 / 3, abs=0.01) and "down" not in said
    assert (len(result.freed), result.hosts, result.ladder[-1]["hosts"]) == (2, 2, 2)
    told_by_each(tmp_path, capsys)
    for row in rows_of(tmp_path / "report", "hosts"):
        assert (row["vms_after"] == "0") == (float(row["peak_after"]) == 0) == (row["host"] in result.freed)


def test_a_drained_host_keeps_its_agent_and_is_not_in_use(tmp_path):
    placement = on("xyzz", memory=1, kind=["vm", "vm", "vm", "agent"])
    result = run(tmp_path, steady(**LIGHT), placement, alike("xyz", memory=16), drain="z", agent="kind=agent")
    assert ([move.vm for move in result.moves], result.hosts, result.freed) == (["c"], 2, ("z",))
    assert coded(result.findings)["agents"]["ending"] == ["d"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [({"min_hosts": 3}, "--min-hosts"), ({"keep": ["host=w", "host=x", "host=y"]}, "--keep")],
)
def test_hosts_that_must_stay_on_are_given_as_the_reason(arguments, cause, tmp_path):
    result = fewer(tmp_path, **arguments)
    stop = result.clusters[0]["stop"]
    assert (len(result.freed), stop["reason"], stop["limit"]) == (1, "kept", cause)
    (stopped,) = (said for said in result.findings if said.code == "stopped")
    assert cause in stopped and "failover" not in stopped.lower()


def test_closed_hosts_are_named_and_failover_is_not_blamed(tmp_path):
    result = fewer(tmp_path, close=["host=w", "host=x"])
    (stopped,) = (said for said in result.findings if said.code == "stopped")
    assert "'w', 'x'" in stopped and "failover" not in stopped.lower()


def test_stand_ins_and_strays_are_named(tmp_path, capsys):
    loads = steady(**LIGHT, old=0.02)
    loads["d"][:150] = np.nan
    result = fewer(tmp_path, loads, on("wxyz", memory=1, like=["", "", "", "b"]))
    said = coded(result.findings)
    assert (said["stand-ins"]["vms"], said["strays"]["vms"]) == ({"d": "b"}, ("old",))
    assert said["strays"]["spread"] == pytest.approx(0.05, abs=0.01)
    supplied = [sentence for sentence in result.findings if sentence.code in ("stand-ins", "strays")]
    for text in told_by_each(tmp_path, capsys):
        assert [sentence for sentence in supplied if sentence not in text] == []
    rows = rows_of(tmp_path / "report", "supplied")
    assert [(row["vm"], row["like"]) for row in rows] == [("d", "b"), ("old", "")]


def test_a_stopped_vms_move_says_offline(tmp_path, capsys):
    placement = on("xyzz", memory=1, status=["running", "running", "running", "stopped"])
    result = run(tmp_path, steady(a=0.1, b=0.1, c=0.1), placement, alike("xyz", memory=16), drain="z")
    assert {move.vm: move.offline for move in result.moves} == {"c": False, "d": True}
    assert [text.count("(offline)") for text in told_by_each(tmp_path, capsys)[:2]] == [1, 1]
    notes = {row["vm"]: "offline" in row["note"] for row in rows_of(tmp_path / "report", "moves")}
    assert notes == {"c": False, "d": True}


def test_notes_are_printed_only_with_verbose(tmp_path, capsys):
    notes = fewer(tmp_path).notes
    again = [
        "run",
        "--resume",
        "--ledger",
        str(tmp_path / "ledger.db"),
        "--key",
        str(studies.key_in(tmp_path)),
    ]
    for flags, expected in (([], []), (["--verbose"], list(notes))):
        capsys.readouterr()
        assert dispatch([*again, *flags]) == 0
        assert notes and capsys.readouterr().err.splitlines() == expected


def test_what_format_3_left_out_of_later_loads_is_still_a_warning(tmp_path):
    facts = cara_audit.verify(fewer(tmp_path).ledger).facts
    fleet = replace(facts.fleet, gone=Part(("a",), 0.25), added=Part(("new",), 0.5))
    said = coded(warnings_on(replace(facts, fleet=fleet)))
    assert (said["gone"]["vms"], said["added"]["share"]) == (("a",), 0.5)
