"""What a consolidation's page opens with, against a replay of the loads."""

import csv
import html
import re
from datetime import datetime, timedelta

import numpy as np
import pytest
from msgspec.structs import replace

from cara_audit.account.phrases import percent
from cara_audit.report.publish import Report
from tests import studies
from tests.report.support import cli, cli_json, items_of, page_of, reported, rows_of, svg_texts

CLUSTERS = "<i>a</i>", "b & c"
HOSTS = {f"<u>h{k}": CLUSTERS[k // 5] for k in range(10)}
HOMES = {f"vm{k}": list(HOSTS)[k // 2] for k in range(20)}
START = datetime(2026, 3, 4, 5)  # a Wednesday
TIMES = [START + timedelta(minutes=30 * step) for step in range(1344)]
LOADS = np.random.default_rng(0).uniform(1, 2, (len(TIMES), 20)).round(2)
LOADS[3, 7] = 4.5
TESTED = LOADS[len(TIMES) // 2 :]


def write(path, rows):
    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)
    return path


def planned(folder, new=0, **arguments):
    loads = [
        ("time", *HOMES),
        *((f"{time.isoformat()}Z", *row) for time, row in zip(TIMES, LOADS, strict=True)),
    ]
    placement = [(vm, host, 8, "") for vm, host in HOMES.items()]
    placement += [(f"new{k}", "", 8, "vm0") for k in range(new)]
    hosts = [(host, cluster, 12, 12, 128, 300) for host, cluster in HOSTS.items()]
    studies.run_in(
        folder,
        loads=write(folder / "loads.csv", loads),
        placement=write(folder / "placement.csv", [("vm", "host", "memory", "like"), *placement]),
        hosts=write(
            folder / "hosts.csv", [("host", "cluster", "capacity", "cores", "memory", "watts"), *hosts]
        ),
        consolidate=True,
        cost="watts",
        **arguments,
    )
    key = studies.key_in(folder).with_suffix(".pub")
    code, _, error = cli("report", folder / "ledger.db", "--out", folder / "report", "--key", key)
    assert code == 0, error
    return folder / "report"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    return planned(tmp_path_factory.mktemp("planned"))


def tile(report, name):
    """Its value and its words."""
    page = (report / "report.html").read_text(encoding="utf-8")
    found = re.search(f'<div id="{name}".*?<b>(.*?)</b>(.*?)</div>', page, re.DOTALL)
    return found[1], html.unescape(found[2])


def shares(homes, loads):
    """By host."""
    return {
        host: loads[:, [at == host for at in homes.values()]].sum(axis=1) / 12 for host in set(homes.values())
    }


def final(report):
    return HOMES | {row["vm"]: row["to"] for row in rows_of(report, "moves")}


def test_the_tiles_have_what_is_left_and_the_highest_peak(report):
    loads = shares(final(report), LOADS)
    left = len(loads)
    assert left < 10
    for name, each in {"hosts": 1, "cores": 12, "cost": 300, "memory": 128}.items():
        assert tile(report, f"size-{name}")[0] == f"{10 * each:,} → {left * each:,}"
    host = max(loads, key=lambda host: loads[host].max())
    value, words = tile(report, "peak")
    assert value == percent(loads[host].max())
    assert host in words and f"{TIMES[loads[host].argmax()]:%Y-%m-%d %H:%M} UTC" in words
    rows = rows_of(report, "clusters")
    assert sorted(row["cluster"] for row in rows) == list(CLUSTERS)
    assert tile(report, "room")[0] == f"+{100 * min(float(row['room_for_growth']) for row in rows):.0f} %"


def test_each_loss_has_its_row_and_the_worst_has_the_tile(report):
    rows, homes = rows_of(report, "losses"), final(report)
    assert sorted(row["lost"] for row in rows) == sorted(set(homes.values()))
    for row in rows:
        key = studies.key_in(report.parent).with_suffix(".pub")
        _, found = cli_json("moves", report.with_name("ledger.db"), "--lost", row["lost"], "--key", key)
        restarts = {move["vm"]: move["target"] for move in found["restarts"]}
        loads = shares(homes | restarts, TESTED)
        peaks = {host: own.max() for host, own in loads.items() if HOSTS[host] == row["cluster"]}
        assert float(row["peak"]) == pytest.approx(max(peaks.values())) == peaks[row["fullest"]]
    assert tile(report, "worst-loss")[0] == percent(float(rows[0]["peak"]))


def test_each_hour_of_the_week_has_its_peak_and_mean(report):
    hours = np.array([24 * time.weekday() + time.hour for time in TIMES])
    weeks = reported(report.with_name("ledger.db"))[0].facts.pictures.weeks
    for week, homes in zip(weeks, (HOMES, final(report)), strict=True):
        loads = np.array(list(shares(homes, LOADS).values()))
        assert week.peaks == pytest.approx([loads[:, hours == hour].max() for hour in range(168)])
        assert week.means == pytest.approx([loads[:, hours == hour].mean() for hour in range(168)])


def test_loads_without_dates_have_no_week(report_of):
    assert not (report_of("fleet") / "figures/week.svg").exists()


def test_names_stay_text_and_the_guarantee_follows_the_figures(report):
    page = (report / "report.html").read_text(encoding="utf-8")
    assert not re.search("<[iu]>", page)
    assert set(CLUSTERS) <= set(svg_texts((report / "figures/ladder.svg").read_bytes()))
    places = [page.index(f'id="{part}"') for part in ("findings", "room", "clusters", "guarantee", "verdict")]
    assert places == sorted(places)


@pytest.mark.parametrize("weakness", ["quick", "unpinned", "warned"])
def test_whatever_weakens_the_figures_stands_above_them(report, weakness):
    made, stamp, _ = reported(report.with_name("ledger.db"))
    strong = replace(stamp, depth="full", pinned=True)
    assert 'id="caution"' not in made.files(strong)["report.html"]
    if weakness == "warned":
        made = Report(replace(made.facts, study=replace(made.facts.study, warnings=("Beware.",))), "")
    weak = replace(strong, **{"quick": {"depth": "quick"}, "unpinned": {"pinned": False}}.get(weakness, {}))
    page = made.files(weak)["report.html"]
    assert page.index('id="caution"') < page.index('id="size-hosts"')


def test_not_enough_heads_the_page(tmp_path):
    report = planned(tmp_path, growth="250%")
    assert items_of(report, "findings")[0].startswith("NOT ENOUGH")
    assert [row["result"] for row in rows_of(report, "clusters")] == ["NOT ENOUGH"] * 2
    assert 'id="room" class="tile bad"' in page_of(report) and tile(report, "size-hosts")[0] == "10 → 10"


@pytest.mark.parametrize("new", [2, 90])
def test_vms_to_be_made_come_from_no_host(tmp_path, new):
    report = planned(tmp_path, new)
    assert {row["host"] for row in rows_of(report, "hosts")} == HOSTS.keys()
    sources = [row["from"] for row in rows_of(report, "moves") if row["vm"].startswith("new")]
    assert sources == [""] * (2 if new == 2 else 0)
    assert any("'new0'" in line for line in items_of(report, "beside"))


def test_a_thousand_clusters_are_all_drawn_and_the_tightest_lead(report):
    made, stamp, _ = reported(report.with_name("ledger.db"))
    one = made.facts.fleet.clusters[0]
    clusters = [replace(one, name=f"c{k}") for k in range(1000)]
    clusters[700] = replace(clusters[700], position=None)
    texts = Report(replace(made.facts, fleet=replace(made.facts.fleet, clusters=clusters)), "").files(stamp)
    names = [text for text in svg_texts(texts["figures/ladder.svg"]) if re.fullmatch(r"c\d+", text)]
    assert names[0] == "c700" and len(names) == 1000 and len(texts["report.html"]) < 6_000_000
