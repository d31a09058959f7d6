"""What an operator is told of moves, of a consolidation, and of loads that are not what they seem."""

import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import cara_audit
from cara_audit import clock
from cara_audit.account.phrases import figure, percent
from cara_audit.facts.fleet import Rise
from cara_audit.gathering import verdict as account
from cara_audit.words import shell_word
from tests import studies
from tests.account.fleets import (
    HOUR,
    READING,
    START,
    STEPS,
    alike,
    coded,
    having,
    in_one_line,
    on,
    printed,
    run,
    steady,
    told_by_each,
    write,
)
from tests.report.support import rows_of

CROWDED = {"a": 0.6, "b": 0.6, "c": 0.1, "d": 0.1}
WEEK = 168


def crowded(folder, loads=None, **arguments):
    return run(folder, loads or steady(**CROWDED), on("xxyy"), alike("xy"), **arguments)


def test_a_release_is_told_alike_by_all_three(tmp_path, capsys):
    result = crowded(tmp_path)
    moved = len(result.moves)
    assert result.findings[0] == f"RELEASED: a repair that moves {moved} of 4 VMs passed Certification."
    assert (result.freed, result.ladder, result.warnings) == ((), [], ())
    for text in told_by_each(tmp_path, capsys):
        assert [said for said in result.findings if said not in text] == []
        assert "well within 10 hours" in text
        assert "Guard 100" not in text


def test_a_run_that_does_not_verify_shows_no_move(tmp_path, capsys, monkeypatch):
    from cara_audit.verify.decision import release

    def refuse(audit, body):
        with audit.checking("terminal", "decision"):
            audit.fail("outcome", "rejected", "released")

    monkeypatch.setattr(release, "check_decision", refuse)
    with pytest.raises(cara_audit.MalformedError) as raised:
        crowded(tmp_path)
    assert (raised.value.code, raised.value.fields) == ("failed", {"checks": ["terminal"]})
    again = ("run", "--resume", "--ledger", tmp_path / "ledger.db", "--key", studies.key_in(tmp_path))
    assert printed(capsys, *again, "--workers", 1, "--out", tmp_path / "out.csv") == ""
    assert not (tmp_path / "out.csv").exists()


def test_a_synthetic_study_does_not_pay_for_a_verify(tmp_path, monkeypatch):
    monkeypatch.setattr(account, "verify_ledger", None)
    assert studies.synthetic(tmp_path, environments=1, correlations=[0.8], vms=12).status == "complete"


@pytest.mark.parametrize("arguments", [{}, {"drain": "z"}, {"consolidate": True, "budget": "10%"}])
def test_a_paused_run_reads_nothing_of_certification(arguments, tmp_path):
    told = []
    for name, factor in (("same", 1), ("busy", 3)):
        loads = steady(a=0.6, b=0.6, c=0.1, d=0.1, e=0.1)
        for series in loads.values():
            series[STEPS // 2 :] *= factor
        result = run(tmp_path / name, loads, on("xxyzw"), alike("xyzw"), pause=True, **arguments)
        told.append((result.findings, result.warnings, result.advice, result.ladder))
        assert result.findings[0].code == "undecided" and not result.moves
    assert told[0] == told[1]


def test_a_drain_that_overloads_says_so_first_and_beside_today(tmp_path, capsys):
    result = run(tmp_path, steady(a=0.7, b=0.7, c=0.4, d=0.4), on("xyzz"), alike("xyz"), drain="z")
    assert result.findings[0].fields["worse_than_today"] and result.freed == ("z",)
    worse = coded(result.warnings)["worse-than-today"]
    assert (worse["today"], worse["after"], worse["hosts"][0]) == (0, 1, Rise("x", 0, 1))
    assert (result.today["R"], result.means["cara"]["R"]) == (0, 1)
    for text in told_by_each(tmp_path, capsys):
        assert "Necessary moves, which are untested" in text and "KEPT" not in text


def test_a_drain_that_overloads_only_the_untested_loads(tmp_path):
    loads = steady(a=0.2, b=0.2, c=0.2)
    for series in loads.values():
        series[100:180] += 0.4
    result = run(tmp_path, loads, on("xyz"), alike("xyz"), drain="z")
    worse = coded(result.warnings)["worse-than-today"]
    assert (worse["role"], worse["today"], worse["after"]) == ("certification", 0, 0.5)


def test_a_new_vm_is_placed_and_not_also_moved(tmp_path):
    placement = on("xy") | {"new": {"host": "", "like": "a"}}
    result = run(tmp_path, steady(a=0.2, b=0.2), placement, alike("xy"))
    assert len(result.moves) == 1 and "moves no VM and places 1 new VM" in result.findings[0]


def test_a_host_that_a_release_makes_worse_is_named(tmp_path):
    loads = steady(a=0.6, b=0.6, c=0.3)
    loads["c"][::10] += 0.2
    result = run(tmp_path, loads, on("xxy"), alike("xy"))
    assert result.released and coded(result.warnings)["worse-hosts"]["hosts"] == [Rise("y", 0, 0.1)]


def test_what_the_last_moves_buy(tmp_path):
    candidate = {"a": "y", "b": "x", "c": "z", "d": "z"}
    result = run(tmp_path, steady(a=0.6, b=0.6, c=0.5, d=0.1), on("xxyz"), alike("xyz"), candidate=candidate)
    assert len(result.moves) == 2 and "for-headroom" not in coded(result.findings)
    candidate = {"a": "z", "b": "x", "c": "y", "d": "w"}
    loads = steady(a=0.6, b=0.6, c=0.5, d=0.4)
    result = run(tmp_path / "spare", loads, on("xxyy"), alike("xyzw"), candidate=candidate)
    early = {"moves": 1, "peak": 0.904, "final_peak": 0.602}
    assert coded(result.findings)["for-headroom"] == pytest.approx(early, abs=0.001)


def test_a_baseline_on_a_host_that_nothing_else_uses(tmp_path):
    hosts = alike("xyz") | {"tiny": {"capacity": 0.1}}
    result = run(tmp_path, steady(a=0.3, b=0.3, c=0.3), on("xyz"), hosts, drain="z")
    assert result.released and coded(result.warnings)["weak-baseline"] == {"hosts": ["tiny"]}
    assert coded(result.findings)["compared-with"] == {"baseline": "evacuation"}


def test_broken_rules_name_mend_and_mending_is_the_signers_choice(tmp_path):
    fleet = (steady(a=0.1, b=0.1, c=0.1), on("xxy", apart=["p", "p", ""]), alike("xy"))
    (warning,) = run(tmp_path / "left", *fleet).warnings
    assert (warning.code, warning.fields["breaches"][0].vms) == ("already-broken", ("a", "b"))
    mended = run(tmp_path / "mended", *fleet, mend=True)
    assert mended.warnings == () and mended.findings[0].code == "necessary"
    assert cara_audit.verify(mended.ledger).to_json()["fleet"]["baseline"] == "chosen"


def test_failover_names_what_stays_down_and_the_worst_loss(tmp_path):
    placement = on("xyz", memory=4, allowed=["", "", "z"])
    result = run(tmp_path, steady(a=0.6, b=0.6, c=0.6), placement, alike("xyz", memory=8), failover=True)
    assert coded(result.findings)["worst-loss"] == {"host": "x", "overload": 0.5, "down": ("c",)}


def test_a_kept_placement_without_room_for_failover(tmp_path):
    hosts = alike("xy", memory=8) | alike("z", memory=4)
    result = run(tmp_path, steady(a=0.1, b=0.1), on("xy", memory=[8, 1]), hosts, failover=True)
    assert coded(result.warnings) == {"no-failover": {"hosts": ("x",)}}


def test_moves_that_give_up_room_are_a_warning(tmp_path):
    fleet = (steady(a=0.1, b=0.1, c=0.1), on("xyz", memory=4), alike("xyz", memory=8))
    assert "room-given-up" in coded(run(tmp_path, *fleet, drain="z").warnings)


def test_each_rule_names_its_vms_and_hosts(tmp_path, capsys):
    placement = on("xxyy", apart=["p", "", "p", ""], allowed=["x;y", "", "", ""], vcpus=[1, 8, 1, 1])
    hosts = alike("xy", cpus=8) | alike("z", cpus=4)
    result = run(tmp_path, steady(**CROWDED), placement, hosts, pin="vm=d", close="host=z")
    out = in_one_line(printed(capsys, "verify", result.ledger, "--verbose"))
    for named in ("'a' may use only 'x', 'y'", "Kept apart ('p'): 'a', 'c'", "'b' cannot go to 'z'"):
        assert named in out
    assert "vm=d'): 'd'" in out and "host=z'): 'z'" in out


def fewer(folder, loads, placement, hosts, **arguments):
    return run(folder, loads, placement, hosts, consolidate=True, budget="10%", **arguments)


def test_a_consolidation_opens_with_what_goes_what_the_rest_withstand_and_its_stop(tmp_path, capsys):
    """In the test, a and b each burst in a fifth of the steps, which only a loss cannot absorb."""
    loads = steady(**dict.fromkeys("abcd", 0.15))
    for vm in "ab":
        loads[vm][100::5] += 0.25
    result = fewer(tmp_path, loads, on("wxyz"), alike("wxyz"))
    headline, withstood, _, _, stopped = opening = result.findings[:5]
    assert [said.code for said in opening] == ["released", "within-budget", "room", "peak", "stopped"]
    assert headline.startswith("RELEASED: 1 of 4 hosts can be switched off: ")
    assert set(result.freed) == set("wxyz") - set(result.placement.values())
    assert "even with any one host lost" in withstood
    (lost,) = stopped.fields["lost"]
    assert stopped.fields["reason"] == "test" and repr(lost) in stopped
    rungs = [(rung["hosts"], rung["after_loss"], rung["result"]) for rung in result.ladder]
    assert rungs == [(3, 0, "passed"), (2, 0.2, "failed")]
    stop = {"reason": "test", "host": None, "limit": None, "lost": [lost], "hot": []}
    (cluster,) = result.clusters
    assert {"name": "", "hosts": 3, "freed": list(result.freed), "stop": stop}.items() <= cluster.items()
    assert (result.released, result.outcomes, result.hosts) == (1, {"released": 1}, 3)
    assert result.certification["cara"]["R"] == result.certification["incumbent"]["R"] == 0
    verdict = cara_audit.verify(result.ledger).to_json()
    assert (verdict["clusters"], verdict["fleet"]["ladder"]) == (result.clusters, result.ladder)
    assert json.loads(json.dumps(result.to_json()))["clusters"] == result.clusters
    ran, verified, page = told_by_each(tmp_path, capsys)
    for text in (ran, verified):
        assert [said.code for said in result.findings if said not in text] == ["certified"]
    for text in (page, in_one_line(printed(capsys, "verify", result.ledger, "--verbose"))):
        assert headline in text and text.count("moves --lost HOST") == 1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"failover": False}, "within the budget. No loss of a host was tested."),
        ({"survive": "2"}, "even with any one or two hosts lost"),
        ({"survive": "rack"}, "even with any one host, or all those of one 'rack', lost"),
        ({"growth": "20%"}, "within the budget at 20 % more load, even with any one host lost"),
    ],
)
def test_the_claim_names_its_conditions(arguments, words, tmp_path):
    hosts = alike("wx", rack="left") | alike("yz", rack="right")
    result = fewer(tmp_path, steady(**dict.fromkeys("abcd", 0.1)), on("wxyz"), hosts, **arguments)
    assert words in result.findings[1]
    assert coded(result.findings)["certified"]["losses"] == ("failover" not in arguments)


def test_a_format_3_consolidation_claims_no_loss_and_no_reserve():
    findings = cara_audit.verify(Path(__file__).parents[1] / "format3/consolidated", quick=True).findings
    said = coded(findings)
    assert (said["within-budget"]["reserve"], said["within-budget"]["after_loss"]) == (0, None)
    assert not said["certified"]["losses"] and "reserve" not in " ".join(findings)
    assert having("No loss of a host was tested", findings) and said["worst-loss"]["overload"] > 0.02


def test_of_many_clusters_the_worst_off_are_named_and_the_page_has_them_all(tmp_path, capsys):
    hosts = {f"h{k}": {"capacity": 1, "memory": 10, "cluster": f"c{k // 3}"} for k in range(30)}
    placement = {f"vm{k}": {"host": f"h{k}", "memory": 9 if k // 3 == 8 else 1} for k in range(30)}
    loads = steady(**{f"vm{k}": 0.1 for k in range(30)})
    result = fewer(tmp_path, loads, placement, hosts)
    named = [said for said in result.findings if said.code == "stopped"]
    assert (len(named), named[0].fields["cluster"], len(result.freed)) == (1, "c8", 9)
    assert "90 % of the memory (27 of 30)" in named[0] and "Failover is lacking" in named[0]
    assert coded(result.findings)["more-clusters"] == {"reasons": {"failover": 9}}
    printed(capsys, "report", result.ledger, "--out", tmp_path / "report", "--quick")
    rows = rows_of(tmp_path / "report", "clusters")
    assert sorted((row["cluster"], row["freed"]) for row in rows) == [
        (f"c{k}", str(int(k != 8))) for k in range(10)
    ]


def test_a_consolidation_is_told_without_the_papers_words(tmp_path):
    result = fewer(
        tmp_path, steady(**dict.fromkeys("abcd", 0.1)), on("wxyz", memory=1), alike("wxyz", memory=8)
    )
    assert "16 of 32 units of memory" in result.findings[1]
    grounds = " ".join(cara_audit.verify(result.ledger).rests_on)
    assert [word for word in ("Certification", "rung", "scene") if word in grounds] == []


def test_with_a_cost_what_failed_is_a_cheaper_set_and_not_the_next_host(tmp_path):
    loads = steady(**dict.fromkeys("abcd", 0.15))
    for vm in "ab":
        loads[vm][100::5] += 0.25
    result = fewer(tmp_path, loads, on("wxyz"), alike("wxyz", watts=100), cost="watts")
    (stopped,) = having("What stopped", result.findings)
    assert "a cheaper set of 2 hosts" in stopped and "next host" not in stopped


def test_a_stopped_vm_with_load_as_the_history_ends_is_a_warning(tmp_path):
    loads = steady(**CROWDED)
    loads["d"][-3:] = 0
    result = run(
        tmp_path, loads, on("xxyy", status=["running", "running", "stopped", "stopped"]), alike("xy")
    )
    assert coded(cara_audit.verify(result.ledger).warnings)["stopped-with-load"] == {"vms": ("c",)}


def test_no_cluster_is_folded_out_of_the_printed_page(tmp_path, capsys):
    hosts = {f"h{k}": {"capacity": 1, "cluster": f"c{k // 2}"} for k in range(64)}
    placement = {f"vm{k}": {"host": f"h{k}"} for k in range(64)}
    result = fewer(tmp_path, steady(**dict.fromkeys(placement, 0.1)), placement, hosts)
    printed(capsys, "report", result.ledger, "--out", tmp_path / "report", "--quick")
    figure = (tmp_path / "report/report.html").read_text("utf-8").partition('id="figure-ladder"')[2]
    figure = figure.partition("</figure>")[0]
    assert figure.count("<svg") >= 32 and "<details" not in figure


def later(folder, loads, **arguments):
    crowded(folder, ahead=WEEK, **arguments)
    return studies.run_in(folder, resume=True, later=write(folder / "later.csv", loads, STEPS))


def test_honest_later_loads_get_no_warning(tmp_path):
    assert later(tmp_path, steady(WEEK, 2, **CROWDED)).warnings == ()


def test_a_history_shifted_by_one_step_is_no_later_week(tmp_path):
    shifted = {vm: series[1:] for vm, series in steady(**CROWDED).items()}
    result = later(tmp_path, shifted, horizon=4)
    for warnings in (result.warnings, cara_audit.verify(result.ledger).warnings):
        assert coded(warnings)["stale-steps"] == {"repeated": 168, "idle": 0}
        assert "repeated-scenes" not in coded(warnings)


def test_deleted_rows_are_counted(tmp_path):
    loads = steady(WEEK, 2, **CROWDED)
    for series in loads.values():
        series[5::12] = np.nan
    result = later(tmp_path, loads, reading=replace(READING, gaps="previous"))
    assert coded(result.warnings)["repeated-scenes"]["tested"] == 14
    assert coded(result.findings)["filled"] == {"share": 14 / WEEK}


@pytest.mark.parametrize("horizon", [1, 4])
@pytest.mark.parametrize(("ties", "warnings"), [(1, 0), (9, 1)])
def test_a_chance_tie_between_two_steps_is_no_warning(ties, warnings, horizon, tmp_path):
    loads = steady(**CROWDED)
    for series in loads.values():
        series[121 : 121 + ties] = series[10 : 10 + ties]
    assert len(crowded(tmp_path, loads, horizon=horizon).warnings) == warnings


def test_vms_gone_and_new_in_the_later_loads_are_named(tmp_path):
    said = coded(later(tmp_path, steady(WEEK, 2, a=0.6, b=0.6, c=0.1, new=0.13)).findings)
    assert said["strays"]["vms"] == ("new",) and said["strays"]["later"] and said["strays"]["spread"] > 0
    assert list(said["stand-ins"]["vms"]) == ["d"]


def test_own_loads_that_miss_the_test_or_are_far_from_it(tmp_path, capsys):
    ledger = crowded(tmp_path).ledger
    since = write(tmp_path / "since.csv", steady(50, 2, **CROWDED), STEPS)
    out = printed(capsys, "verify", ledger, "--loads", since, "--absolute")
    assert "Warning: Your loads do not cover Certification (stamped from 2023-" in out
    assert "; your loads do not cover Certification; 1 warning" in out.splitlines()[-1]
    other = write(tmp_path / "other.csv", steady(a=0.7, b=0.7, c=0.1, d=0.1))
    verdict = cara_audit.verify(ledger, loads=other, reading=READING)
    assert verdict.verdict == "verified" and len(verdict.warnings) == 1
    assert verdict.own.loads.certification.distance.absolute == pytest.approx(0.125, abs=0.001)


def test_a_short_span_is_a_warning_at_the_commitment(tmp_path):
    result = crowded(tmp_path, ahead="2d")
    assert result.status == "awaiting_loads" and coded(result.warnings)["short-span"] == {"steps": 48}


def test_future_stamps_go_by_the_closing_time_for_ever(tmp_path, monkeypatch):
    monkeypatch.setattr(clock, "seconds", lambda: START + STEPS * HOUR)
    result = later(tmp_path, steady(WEEK, 2, **CROWDED))
    monkeypatch.setattr(clock, "seconds", lambda: START + 10**9)
    assert coded(cara_audit.verify(result.ledger).warnings)["future-loads"] == {"clock": "signer"}


@pytest.mark.parametrize(
    ("number", "text"),
    [(20, "20"), (100.0, "100"), (0.00001234, "0.0000123"), (999.9, "1000"), (12345.6, "12,346")],
)
def test_figures_have_no_exponent(number, text):
    assert figure(number) == text


def test_nearly_all_is_not_shown_as_all():
    shown = [percent(share) for share in (0.99996, 1.00001, 1, 1 - 2**-43, 1 + 2**-40)]
    assert shown == ["99.996 %", "100.001 %", "100 %", "100 %", "100 %"]


@pytest.mark.parametrize(
    ("word", "quoted"),
    [("a/b.db", "a/b.db"), ("my runs/a.db", '"my runs/a.db"'), (r"C:\runs\a.db", r'"C:\runs\a.db"')],
)
def test_printed_arguments_use_the_quotes_that_every_shell_knows(word, quoted):
    assert shell_word(word) == quoted


def test_a_small_run_loads_nothing_slow_that_it_does_not_need(tmp_path):
    loads = write(tmp_path / "loads.csv", steady(**CROWDED))
    arguments = {"loads": str(loads), "placement": on("xxyy"), "hosts": alike("xy"), "ledger": "l.db"}
    slow = ["scipy.linalg", "rfc3161_client", "pyarrow.parquet", "loky", "rich"]
    program = (
        f"import sys, cara_audit; cara_audit.run(**{arguments}, key={str(studies.key_in(tmp_path))!r});"
        f"print([name for name in {slow} if name in sys.modules])"
    )
    environment = os.environ | {"PYTHONPATH": str(Path(cara_audit.__file__).parents[1])}
    ran = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=environment, capture_output=True)
    assert ran.stdout.strip() == b"[]", ran.stderr
