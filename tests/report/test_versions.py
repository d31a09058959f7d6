"""`report --check` on what other versions wrote. earlier/ keeps some of their CSV tables."""

import csv
import functools
import shutil
from pathlib import Path

import pytest

from cara_audit.report.check import compare_tables
from cara_audit.report.formats import Source, Table, as_csv
from cara_audit.report.mismatch import in_values
from cara_audit.version import VERSION
from tests.report.support import FORMAT1, cli_json, edit, entry_of, reported

LEDGERS = {"0.1.0": FORMAT1 / "fleet", "0.2.0": FORMAT1.with_name("format2") / "drained"}


@functools.cache
def report(version):
    return reported(LEDGERS[version])[0]


def published(version, folder):
    return shutil.copytree(Path(__file__).with_name("earlier") / version, folder / "copy")


def rewrite(path, change):
    with open(path, newline="", encoding="utf-8") as file:
        rows = list(csv.reader(file))
    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(change(rows))


@pytest.mark.parametrize(
    ("version", "lacking"),
    [("0.1.0", "certification.csv, column claimed"), ("0.2.0", "overload.csv, column later_today")],
)
def test_earlier_tables_match_by_value_and_the_rest_is_named(tmp_path, version, lacking):
    copy = published(version, tmp_path)
    (copy / "tables/moves.tex").write_text("Anything.")
    found = compare_tables(copy, report(version))
    assert found.mismatch is None
    named = {f"tables/{lacking} (not published)", "tables/flow.csv (not published)", "tables/: moves.tex"}
    assert named <= set(found.passed_over)


def test_every_cell_is_compared_or_named(tmp_path):
    copy = published("0.2.0", tmp_path)
    for path in (copy / "tables").iterdir():
        honest = path.read_bytes()
        for k, key in enumerate(honest.decode().splitlines()[0].split(",")):
            rewrite(path, lambda rows, k=k: [*rows[:-1], [*rows[-1][:k], "77", *rows[-1][k + 1 :]]])
            found = compare_tables(copy, report("0.2.0"))
            if key == "standing":
                assert f"tables/{path.name}, column standing (in other words)" in found.passed_over
            else:
                assert (found.mismatch.file, found.mismatch.column) == (f"tables/{path.name}", key)
            path.write_bytes(honest)


@pytest.mark.parametrize(
    ("change", "what"),
    [
        (lambda rows: rows[:-1], "rows"),
        (lambda rows: [*rows, rows[-1]], "rows"),
        (lambda rows: [rows[0], *([*row, "more"] for row in rows[1:])], "rows"),
        (lambda rows: [[row[1], *row] for row in rows], "header"),
        (lambda rows: [row[:-2] for row in rows], "header"),
        (lambda rows: [row[-3:] for row in rows], "header"),
        (lambda rows: [], "header"),
        (
            lambda rows: [[cell.replace("only observed", "certified") for cell in row] for row in rows],
            "value",
        ),
        (lambda rows: [[cell.replace("e-01", "0E-1") for cell in reversed(row)] for row in rows], None),
    ],
)
def test_only_the_spelling_and_the_order_of_columns_may_differ(tmp_path, change, what):
    copy = published("0.2.0", tmp_path)
    rewrite(copy / "tables/overload.csv", change)
    found = compare_tables(copy, report("0.2.0")).mismatch
    assert (found and found.what) == what


def test_names_are_compared_as_text_however_long():
    table = Table("rules", "", "", {"vms": "VMs"}, [("vm, " * 50_000,), ("1.10",)])
    ours = as_csv(table, Source("a", "b"))
    assert list(in_values("rules.csv", ours, ours, table, False)) == []
    (found,) = in_values("rules.csv", ours.replace("1.10", "1.1"), ours, table, False)
    assert (found.what, found.row, found.column) == ("value", 2, "vms")


def test_no_table_is_no_match(tmp_path):
    assert compare_tables(tmp_path, report("0.2.0")).mismatch.what == "missing file"


@pytest.mark.parametrize("generator", ["cara-audit 9.0.0", "cara-audit, report layout 2"])
def test_another_versions_page_is_undecided_unless_a_table_differs(ledger_of, report_of, tmp_path, generator):
    copy = shutil.copytree(report_of("ruled"), tmp_path / "copy")
    edit(copy / "report.html", f"cara-audit {VERSION}", generator)
    (copy / "verdict.json").write_text("{}")
    arguments = ("report", ledger_of("ruled"), "--check", copy, "--quick")
    code, result = cli_json(*arguments)
    assert (code, result["matches"], "9.0.0" in result["written_by"]) == (3, False, "9.0.0" in generator)
    assert {"report.html", "figures", "verdict.json"} <= set(result["passed_over"])
    edit(copy / "tables/moves.csv", '"vm-', '"vm-1')
    assert cli_json(*arguments)[0] == 1


def test_a_synthetic_studys_tables_match_under_an_earlier_formats_id(ledger_of, report_of, tmp_path):
    shutil.copytree(report_of("study") / "tables", tmp_path / "tables")
    study = entry_of(ledger_of("study"), "register")[1]["study"]
    edit(tmp_path / "tables/primary.csv", study, "0" * 64)
    found = compare_tables(tmp_path, reported(ledger_of("study"))[0])
    assert found.mismatch is None and "tables/primary.csv, column study (another id)" in found.passed_over
