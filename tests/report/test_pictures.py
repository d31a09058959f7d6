"""A consolidation's ladder, and hosts' loads over time, against the simulator's own loads."""

import re

import numpy as np
import pytest
from msgspec.structs import replace

from cara_audit.facts.pictures import BARS, Load
from cara_audit.gathering.pictures import thinned
from cara_audit.report.fleet import hosts as timeline
from cara_audit.report.formats import Growth, Share, Source
from cara_audit.report.page import svg
from tests import studies
from tests.report.support import GROWING, cli, entry_of, items_of, page_of, reported, rows_of, svg_texts


def test_each_rung_has_its_hosts_overload_and_result(ledger_of, report_of):
    report = report_of("consolidated")
    rungs = entry_of(ledger_of("consolidated"), "commit")[1]["ladders"][0]["rungs"]
    today = entry_of(ledger_of("consolidated"), "register")[1]["source"]["placement"]["action"]
    reserve = entry_of(ledger_of("consolidated"), "decision")[1]["clusters"][0]["reserve"] / 1000
    tested = entry_of(ledger_of("consolidated"), "register")[1]["settings"]["certification_scenes"]
    loads = np.array([GROWING.scene(200 + k)[:, 0] for k in range(tested)])
    rows = rows_of(report, "ladder")
    assert re.fullmatch("(passed,)+released,failed(,not tested)*", ",".join(row["result"] for row in rows))
    for row, rung in zip(rows, rungs, strict=True):
        action = np.array(today)
        for vm, host in rung["moves"]:
            action[vm] = host
        over = [loads[:, action == host].sum(axis=1) * reserve > 1 + 1e-9 for host in set(action)]
        assert int(row["hosts"]) == len(over)
        assert bool(row["reason"]) == (row["result"] == "failed")
        if row["result"] == "not tested":
            assert row["overload"] == ""
        else:
            assert float(row["overload"]) == pytest.approx(np.mean(over))
    labels = " ".join(svg_texts((report / "figures/ladder.svg").read_bytes()))
    assert "8, today" in labels
    for row in rows:
        if row["result"] != "not tested":
            room, peak = Growth(row["room_for_growth"]), Share(row["peak_after_loss"])
            assert f"{row['hosts']}, {row['result']} {room} {peak}" in labels


def test_a_consolidation_tells_the_worst_loss_and_no_repairs_test(ledger_of, report_of):
    report = report_of("consolidated")
    assert "even with any one host lost" in items_of(report, "guarantee")[0]
    assert "The four tests" not in page_of(report) and "Guard" not in page_of(report)
    assert re.search(r"Rung \d failed: on \d hosts", cli("show", ledger_of("consolidated"))[1])


def test_each_host_is_drawn_before_and_after_against_its_own_capacity(ledger_of, report_of):
    simulator = studies.Simulator()
    loads = np.concatenate([simulator.scene(k) for k in range(400)], axis=1)
    before = simulator.crowded()
    after = before | {row["vm"]: row["to"] for row in rows_of(report_of("ruled"), "moves")}
    labels = svg_texts((report_of("ruled") / "figures/hosts.svg").read_bytes())
    assert set(labels) & set(studies.RULED_HOSTS) == {*before.values(), *after.values()}
    for host in reported(ledger_of("ruled"))[0].facts.pictures.hosts:
        for load, homes in ((host.before, before), (host.after, after)):
            sums = loads[[home == host.name for home in homes.values()]].sum(axis=0)
            peak = sums.max() / studies.RULED_HOSTS[host.name]["capacity"]
            assert (max(load.bars), any(load.over)) == (pytest.approx(peak), peak > 1)
    assert "Left out, for holding no VM" in page_of(report_of("ruled"))


def test_hosts_that_are_left_out_are_counted_and_their_peaks_drawn(ledger_of, tmp_path, monkeypatch):
    monkeypatch.setattr(timeline, "HOSTS_DRAWN", 3)
    assert cli("report", ledger_of("consolidated"), "--out", tmp_path, "--quick")[0] == 0
    labels = svg_texts((tmp_path / "figures/hosts.svg").read_bytes())
    assert "The highest of all 8 hosts" in labels and sum(text.startswith("host-") for text in labels) == 3
    assert "The other 5 are only in the table" in page_of(tmp_path) and len(rows_of(tmp_path, "hosts")) == 8
    assert "After" in svg_texts((tmp_path / "figures/peaks.svg").read_bytes())


@pytest.mark.parametrize("steps", [1, 119, 121, 1000])
def test_a_peak_of_one_step_survives_thinning(steps):
    bars = thinned(np.eye(steps, dtype=np.int64))
    assert bars.shape[1] == min(steps, BARS) and (bars.sum(axis=1) == 1).all()


def test_two_thousand_hosts_make_small_figures_with_the_worst_of_either_side(ledger_of):
    peaks = np.random.default_rng(0).uniform(0.2, 0.9, (2000, 2, BARS))
    peaks[7, 0, 3] = 1.5
    peaks[1999, 1, 119] = 1.001
    facts = reported(ledger_of("ruled"))[0].facts
    hosts = []
    for k, sides in enumerate(peaks):
        before, after = (Load(1, 0, 0, 0, side.tolist(), (side > 1).tolist()) for side in sides)
        hosts.append(replace(facts.pictures.hosts[0], name=f"h{k}", before=before, after=after))
    figures = timeline.load_figures(facts.study, replace(facts.pictures, hosts=hosts, weeks=()))
    ranked, over_time = (svg(figure, Source("", "")) for figure in figures)
    labels = svg_texts(over_time)
    assert len(over_time) < 150_000 and len(ranked) < 60_000 and {"h7", "h1999"} <= set(labels)
    assert labels.count("peak 150 %") == labels.count("peak 100.1 %") == 2
