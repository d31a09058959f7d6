"""The command: what it refuses, what it writes, and that it shows only what was verified."""

import re
import shutil
from decimal import Decimal
from types import SimpleNamespace

import pytest

import cara_audit
from cara_audit.account.phrases import Real
from cara_audit.account.studies import why_empty
from cara_audit.gathering.ledger import gather
from cara_audit.ledger import keys
from cara_audit.report import paper, publish
from tests import studies
from tests.report.support import cli, cli_json, entry_of, page_of, reported, rows_of, tampered


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_every_value_of_the_analysis_entry_is_in_a_csv(ledger_of, report_of):
    ledger, report = ledger_of("study"), report_of("study")
    tables = entry_of(ledger, "analysis")[1]["tables"]
    origin = entry_of(ledger, "close")[1]["results_digest"], entry_of(ledger, "register")[1]["study"]
    assert len(tables) == 14
    for name, table in tables.items():
        for ours, published in zip(table["rows"], rows_of(report, name), strict=True):
            for key, value in ours.items():
                text = str(value).lower() if isinstance(value, bool) else "" if value is None else str(value)
                assert published[key] == text
            assert (published["results_digest"], published["study"]) == origin
            assert published["label"] == table["label"]
        for suffix in ("md", "tex"):
            text = (report / "tables" / f"{name}.{suffix}").read_text()
            assert all(mark in text for mark in (*origin, f"({table['label']})"))
    freeze = entry_of(ledger, "freeze")[1]
    shown = [(row["generator"], int(row["eligible"])) for row in rows_of(report, "development")]
    assert shown == [(name, freeze["eligible"][name]) for name in freeze["order"]]
    assert not (report / "tables" / "paper.csv").exists()


def test_the_page_fetches_nothing_and_states_its_depth(report_of):
    page = (report_of("study") / "report.html").read_text()
    assert not re.search(r"<script|<link|https?:|url\(|@import", page)
    assert not re.search(r' src=| href="[^#]', page) and page.count("<figure") == 2
    assert page.index("Ledger verified: quick check") < page.index("not pinned") < page.index("<table")
    assert "CARA did not meet the registered rule" in page


def test_a_recovery_is_among_the_findings_that_check_compares(report_of):
    findings = page_of(report_of("recovered")).partition('id="findings"')[2].partition("</section>")[0]
    assert "reports an interruption in 1 cell," in findings
    assert "reports an interruption" not in page_of(report_of("study"))


def test_full_is_the_default_and_another_key_gives_the_same_tables(ledger_of, report_of, tmp_path):
    studies.synthetic(tmp_path, development=1)
    public = keys.public_path(studies.key_in(tmp_path))
    code, result = cli_json("report", tmp_path / "ledger.db", "--out", tmp_path / "a/b", "--key", public)
    assert (code, result["depth"], result["pinned"]) == (0, "full", True)
    assert result["study"]["id"] == entry_of(ledger_of("study"), "register")[1]["study"]
    ours, theirs = contents(tmp_path / "a/b"), contents(report_of("study"))
    assert sorted(ours) == sorted(result["files"])
    assert b"Ledger verified: full check" in ours.pop("report.html")
    del theirs["report.html"]
    assert ours == theirs
    assert cli("report", ledger_of("study"), "--out", tmp_path / "c", "--key", public, "--quick")[0] == 1


def test_the_page_is_the_same_twice(ledger_of, report_of, tmp_path):
    assert cli("report", ledger_of("fleet"), "--out", tmp_path, "--quick")[0] == 0
    assert contents(tmp_path) == contents(report_of("fleet"))


def test_a_failed_or_unfinished_ledger_gives_no_file(ledger_of, tmp_path):
    edit = "UPDATE entries SET body = replace(body, 'false', 'true') WHERE kind = 'analysis'"
    for ledger, code, verdict in (
        (tampered(ledger_of("study"), tmp_path, edit), 1, "failed"),
        (ledger_of("paused"), 3, "incomplete"),
    ):
        found, result = cli_json("report", ledger, "--out", tmp_path / "out", "--quick")
        assert (found, result["verdict"]) == (code, verdict)
        assert not (tmp_path / "out").exists()


def test_a_report_reads_nothing_of_the_file_once_it_is_verified(ledger_of, report_of, tmp_path):
    copy = shutil.copy(ledger_of("fleet"), tmp_path / "copy.db")
    _, stamp, verdict = reported(copy)
    copy.unlink()
    texts = publish.Report(gather(verdict.records, pictures=True), verdict.results_digest).files(stamp)
    assert texts["report.html"] == (report_of("fleet") / "report.html").read_text(encoding="utf-8")


def test_nothing_is_overwritten(ledger_of, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    for out in (tmp_path, tmp_path / "report.html", tmp_path / "report.html/below"):
        assert cli("report", ledger_of("fleet"), "--out", out)[0] == 2
    assert contents(tmp_path) == {"report.html": b"mine"}


def test_a_write_that_fails_takes_back_only_its_own_files(tmp_path):
    (tmp_path / "report.html").write_bytes(b"mine")
    with pytest.raises(cara_audit.InputError):
        publish.write(tmp_path, {"tables/a.csv": "1", "report.html": "ours"})
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]


def test_it_takes_one_of_out_and_check(ledger_of, tmp_path):
    for options in ([], ["--out", tmp_path, "--check", tmp_path], ["--check", tmp_path / "none"]):
        assert cli("report", ledger_of("fleet"), *options)[0] == 2


def test_each_policy_that_beats_cara_is_named(report_of):
    cara, *others = rows_of(report_of("paper"), "policies")
    page = page_of(report_of("paper"))
    better = [row for row in others if any(Decimal(row[k]) < Decimal(cara[k]) for k in [*"JVRS", "raw"])]
    assert page.count("beats CARA") == len(better)
    ils = next(row for row in better if row["policy"] == "ils")
    assert (
        f"ILS beats CARA on all five burdens in the Evaluation means (descriptive): J is {Real(ils['J'])}"
        in page
    )


def test_the_papers_figures_stand_beside_ours(report_of):
    rows = {(row["part"], row["figure"]): row for row in rows_of(report_of("paper"), "paper")}
    assert (rows["Sample", "cells"]["paper"], rows["Sample", "cells"]["ours"]) == ("512", "4")
    means = rows["Means", "Global96 V"]
    assert (means["paper"], means["ours"]) == ("0.1612", rows_of(report_of("paper"), "policies")[2]["V"])
    released = rows["Flow", "CARA released"]
    assert released["ours"] == rows_of(report_of("paper"), "flow")[0]["released"]
    assert float(released["ratio"]) == pytest.approx(int(released["ours"]) / 4 / (445 / 512))
    assert (rows["Primary", "J upper end"]["paper"], rows["Primary", "J upper end"]["ours"]) == (
        "-0.0324",
        "",
    )


@pytest.mark.parametrize(
    ("seeds", "departures", "expected"),
    [
        ("global96", ["environments", "development"], "paper"),
        ("recomposition", ["environments"], "strong"),
        ("recomposition", ["seeds"], "strong"),  # with eight environments, demo is as near
        ("global96", ["vms"], None),
        ("recomposition", ["prefix_size"], None),
    ],
)
def test_only_the_papers_constants_are_compared_with_it(seeds, departures, expected):
    study = SimpleNamespace(settings=SimpleNamespace(seeds=seeds), departures=dict.fromkeys(departures))
    assert paper.preset_of(study) == expected


def test_a_trace_has_its_funnel_and_no_guarantee(ledger_of, report_of):
    cells = entry_of(ledger_of("trace"), "register")[1]["cells"]
    terminals = [entry_of(ledger_of("trace"), "decision", cell)[1]["policies"]["cara"] for cell in cells]
    outcomes = [terminal["outcome"] for terminal in terminals]
    assert [int(row["cells"]) for row in rows_of(report_of("trace"), "coverage")] == [
        2,
        sum(outcome not in ("structural", "empty", "capped") for outcome in outcomes),
        sum(terminal["test"] is not None for terminal in terminals),
        outcomes.count("released"),
    ]
    assert "inherits no guarantee" in page_of(report_of("trace"))


@pytest.mark.parametrize(
    ("pair", "blocks", "status", "reason"),
    [
        (12, 0, "empty", "hold 12 VMs, and a block takes at most 8"),
        (7, 30, "empty", "no leaf of the 30 blocks"),
        (None, 0, "empty", "only one host"),
        (7, None, "capped", "work cap"),
        (12, None, "structural", "no search ran"),
    ],
)
def test_why_a_search_was_empty(pair, blocks, status, reason):
    assert reason in why_empty({"smallest_pair": pair, "blocks": blocks}, 8, status)
