"""What a fleet's page tells an operator, against the inputs and the simulator's own loads."""

import re
from collections import Counter
from datetime import UTC, datetime

import numpy as np
import pytest

from tests import studies
from tests.report.support import FORMAT1, cli, entry_of, items_of, page_of, rows_of

SIMULATOR = studies.Simulator()


def replayed(report, homes):
    """The placement after each move."""
    for number, row in enumerate(rows_of(report, "moves"), 1):
        assert (int(row["step"]), row["from"]) == (number, homes[row["vm"]])
        homes = homes | {row["vm"]: row["to"]}
        yield homes


def time_overloaded(homes, scenes):
    loads = np.array([SIMULATOR.scene(k) for k in scenes])
    over = [
        loads[:, [home == host for home in homes.values()]].sum(axis=1) > values["capacity"] + 1e-9
        for host, values in studies.RULED_HOSTS.items()
    ]
    return np.mean(over)


def test_the_first_lines_say_what_moves_and_how_often_hosts_overloaded(report_of):
    report, before = report_of("ruled"), SIMULATOR.crowded()
    *_, after = replayed(report, before)
    headline, tested, later, certified, honest, *_, departs = items_of(report, "findings")
    moved = sum(before[vm] != after[vm] for vm in before)
    assert headline == f"RELEASED: a repair that moves {moved} of 16 VMs passed Certification."
    for line, scenes, length in (
        (tested, range(200, 360), "26.7 hours"),
        (later, range(360, 400), "6.67 hours"),
    ):
        shares = [100 * time_overloaded(homes, scenes) for homes in (before, after)]
        assert length in line
        assert list(map(float, re.findall(r"([\d.]+) %", line))) == pytest.approx(shares, rel=5e-3)
    assert "about 5 %" in honest and "3.33 hours" in honest
    assert departs.endswith(": prefix_size.")
    assert items_of(report, "departures") == ["prefix_size is 4, where the preset fleet has 16."]
    assert certified.startswith("Certified") and "Only observed" in certified


@pytest.mark.parametrize("name", ["ruled", "drained", "stop"])
def test_only_the_claimed_burdens_are_called_certified(ledger_of, report_of, name):
    claims = entry_of(ledger_of(name), "commit")[1]["policies"]["cara"]["claims"]
    line = next(line for line in items_of(report_of(name), "findings") if line.startswith("Certified"))
    certified, observed = (re.findall(r"\((\w+)\)", part) for part in line.split("Only observed"))
    assert (certified, observed) == (claims, [key for key in [*"JVRS", "raw"] if key not in claims])
    standing = {row["endpoint"]: row["standing"] for row in rows_of(report_of(name), "overload")}
    assert [key for key, word in standing.items() if word == "certified"] == claims


def test_a_release_that_is_worse_later_says_so_in_its_headline(report_of):
    assert "then did worse" in items_of(report_of("worse"), "findings")[0]
    assert "worse on Evaluation" in " ".join(items_of(report_of("worse"), "warnings"))


@pytest.mark.parametrize(
    ("name", "why"),
    [
        ("rejected", "These Certification scenes are spent"),
        ("unpromising", "Certification was not spent"),
        ("calm", "Nothing overloads"),
        ("never_later", "work cap"),
        ("withheld", "scenes are spent"),
        ("calm_at_first", "of the later ones do overload"),
    ],
)
def test_a_kept_placement_has_its_reason_no_moves_and_no_guarantee(report_of, name, why):
    page = page_of(report_of(name))
    assert items_of(report_of(name), "findings")[0].startswith("KEPT: today's placement stays")
    assert why in " ".join(items_of(report_of(name), "advice"))
    assert ("Fewer hosts may do" in page) == (name == "calm")
    assert "Certified" not in page and "guarantee covers" not in page
    assert not (report_of(name) / "tables/moves.csv").exists()


@pytest.mark.parametrize("name", ["ruled", "rejected", "unpromising"])
def test_no_number_has_a_positive_exponent(report_of, name):
    assert not re.search(r"\de\+\d", page_of(report_of(name)))


def test_a_stop_is_marked_and_the_order_never_overfills_a_host(ledger_of, report_of):
    report, commit = report_of("stop"), entry_of(ledger_of("stop"), "commit")[1]
    source = entry_of(ledger_of("stop"), "register")[1]["source"]
    rows, hosts = rows_of(report, "moves"), source["placement"]["hosts"]
    assert [(row["vm"], row["to"]) for row in rows] == [
        (source["vms"][v], hosts[h]) for v, h in commit["moves"][1]
    ]
    assert any(row["to"] == "spare" for row in rows)
    for row in rows:
        assert (row["note"] == "a stop on the way") == (row["to"] == "spare")
        assert (row["note"] == "on from its stop") == (row["from"] == "spare")
    for homes in replayed(report, SIMULATOR.crowded(4)):
        assert all(count <= (1 if host == "spare" else 4) for host, count in Counter(homes.values()).items())
    assert "moves 12 of 16 VMs" in items_of(report, "findings")[0]


@pytest.mark.parametrize(("name", "start"), [("drained", "RELEASED"), ("evacuated", "NECESSARY MOVES")])
def test_a_drain_has_its_moves_and_limits_whether_or_not_a_repair_is_released(report_of, name, start):
    report, before = report_of(name), SIMULATOR.crowded()
    *_, after = replayed(report, before)
    lines = items_of(report, "findings")
    assert lines[0].startswith(start) and "empties 'host-1'" in lines[0] and "host-1" not in after.values()
    assert ("untested" in lines[0]) == (name == "evacuated")
    assert all(("drained" in row["note"]) == (row["from"] == "host-1") for row in rows_of(report, "moves"))
    rows = {row["host"]: row for row in rows_of(report, "limits")}
    assert rows.keys() == studies.RULED_HOSTS.keys() and rows["host-1"]["note"] == "drained"
    for host, given in studies.RULED_HOSTS.items():
        found = [
            float(rows[host][key]) for key in ("capacity", "memory_limit", "memory_before", "memory_after")
        ]
        held = [8 * list(homes.values()).count(host) for homes in (before, after)]
        assert (found, rows[host]["cluster"]) == (
            [given["capacity"], given["memory"], *held],
            given["cluster"],
        )


def test_a_hosts_load_is_a_share_of_its_own_capacity(report_of):
    row = next(row for row in rows_of(report_of("ruled"), "hosts") if row["host"] == "host-3")
    loads = np.array([SIMULATOR.scene(k)[15] for k in range(360, 400)])
    assert [float(row["mean_before"]), float(row["peak_before"])] == pytest.approx(
        [2 * loads.mean(), 2 * loads.max()]
    )


def test_rules_that_were_already_broken_are_listed(report_of):
    broken = items_of(report_of("fleet"), "broken")
    assert sum("holds 50 of 45" in line for line in broken) == 3 and "<i>pair</i>" in broken[3]
    assert sum("was over its" in row["note"] for row in rows_of(report_of("fleet"), "limits")) == 3


def test_the_blocks_are_the_ledgers_and_start_on_the_signers_clock(ledger_of, report_of):
    test = entry_of(ledger_of("ruled"), "decision")[1]["policies"]["cara"]["test"]
    rows = rows_of(report_of("ruled"), "blocks")
    assert [[int(row[key]) for row in rows] for key in "JVR"] == [
        list(map(int, g)) for g in test["block_gains"][:3]
    ]
    assert [row["from"] for row in rows] == [stamp(400 + 40 * k) for k in range(8)]
    passes = [row["block_passes"] == "true" for row in rows_of(report_of("ruled"), "certification")]
    assert passes == test["block_passes"]


def stamp(step):
    return (
        datetime.fromtimestamp(studies.START + 300 * step, UTC)
        .strftime("%Y-%m-%d %H:%M:%S UTC")
        .replace(":00 U", " U")
    )


def test_later_loads_have_their_own_stamps(report_of):
    assert "stamped after the cosignature. Stamps are the signer's" in page_of(report_of("ahead"))
    periods = {row["stage"]: (row["from"], row["until"]) for row in rows_of(report_of("ahead"), "periods")}
    assert periods["Certification"] == (stamp(1001), stamp(1321))
    assert (periods["Guard"], periods["Evaluation"]) == ((stamp(0), stamp(800)), (stamp(1321), stamp(1481)))


def test_a_run_with_no_evaluation_says_so(report_of):
    lines = " ".join(items_of(report_of("unevaluated"), "findings"))
    assert "loads from after the test" in lines and "there is no witness" in page_of(report_of("unevaluated"))
    assert "on the 160 Certification scenes" in page_of(report_of("unevaluated"))


def test_the_signers_notes_are_quoted_as_such(ledger_of, report_of):
    source = entry_of(ledger_of("ruled"), "register")[1]["source"]
    assert items_of(report_of("ruled"), "notes") == source["notes"] != []
    assert "Notes on the input, in the signer's own words" in page_of(report_of("ruled"))


def test_a_fleet_of_format_1_claims_no_order_and_no_rules(tmp_path):
    assert cli("report", FORMAT1 / "fleet", "--out", tmp_path, "--quick")[0] == 0
    assert (
        items_of(tmp_path, "findings")[0] == "RELEASED: a repair that moves 4 of 16 VMs passed Certification."
    )
    assert (
        "no particular order" in page_of(tmp_path) and "no limits or rules" in items_of(tmp_path, "held")[0]
    )


@pytest.mark.parametrize("name", ["drained", "evacuated"])
def test_necessary_moves_stand_beside_todays_placement(report_of, name):
    row = rows_of(report_of(name), "overload")[2]
    today = time_overloaded(SIMULATOR.crowded(), range(360, 400))
    assert (row["endpoint"], float(row["later_today"])) == ("R", pytest.approx(today))
    assert "Later, today</th>" in page_of(report_of(name)) and row["later_today"] != row["later_before"]


def test_guard_is_not_called_held_out(report_of):
    rows = rows_of(report_of("ruled"), "periods")
    assert [row["stage"] for row in rows if row["held_out"] == "true"] == ["Certification", "Evaluation"]


def test_each_rule_has_its_vms_and_hosts(report_of):
    rows = rows_of(report_of("drained"), "rules")
    named = {(row["rule"].split()[-1], frozenset((row["vms"] or row["hosts"]).split(", "))) for row in rows}
    assert named == {
        ("emptied", frozenset({"host-1"})),
        ("Pinned", frozenset({"vm-0"})),
        ("apart", frozenset({"vm-1", "vm-6"})),
        ("move", frozenset({"vm-11", "vm-12"})),
        ("hosts", frozenset({"host-0", "host-1", "host-2", "spare", "extra"})),
        ("hosts", frozenset({"host-3", "far"})),
    }
