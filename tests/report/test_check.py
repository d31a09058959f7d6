"""`report --check`."""

import shutil

import pytest

import cara_audit
from cara_audit.report import publish
from cara_audit.report.check import first_mismatch
from cara_audit.report.table import Real
from tests.report.support import cli, cli_json, rows_of


@pytest.fixture(scope="module")
def content(ledger_of):
    return publish.read_content(ledger_of("study"), cara_audit.verify(ledger_of("study"), quick=True))


@pytest.fixture
def copy(report_of, tmp_path):
    return shutil.copytree(report_of("study"), tmp_path / "copy")


def edit(path, old, new, after=""):
    text = path.read_text(encoding="utf-8")
    at = text.index(old, text.index(after))
    path.write_text(text[:at] + new + text[at + len(old) :], encoding="utf-8")


@pytest.mark.parametrize("name", ["study", "fleet", "trace"])
def test_a_report_matches_even_as_windows_saves_it(ledger_of, report_of, tmp_path, name):
    copy = shutil.copytree(report_of(name), tmp_path / "copy")
    for path in (copy / "report.html", *(copy / "tables").iterdir()):
        path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n"))
    (copy / "README.md").write_text("Other files may lie beside the report.")
    code, out, _ = cli("report", ledger_of(name), "--check", copy, "--quick")
    assert code == 0 and "MATCHES" in out


@pytest.mark.parametrize(
    "file", ["tables/primary.csv", "tables/primary.md", "tables/primary.tex", "report.html"]
)
def test_the_number_that_differs_is_named(ledger_of, copy, file):
    true = rows_of(copy, "primary")[1]["cara"]
    true = true if file.endswith("csv") else str(Real(true))
    edit(copy / file, true, "-0.5", 'id="primary"' if file == "report.html" else "")
    code, result = cli_json("report", ledger_of("study"), "--check", copy, "--quick")
    assert (code, result["matches"]) == (1, False)
    assert result["mismatch"] == {
        "file": file, "what": "value", "table": "primary" if file == "report.html" else None, "row": 2,
        "column": "cara" if file.endswith("csv") else "CARA", "published": "-0.5", "ledger": true,
    }  # fmt: skip


@pytest.mark.parametrize(
    ("file", "old", "new", "what"),
    [
        ("tables/contexts.md", "(descriptive)", "(confirmatory)", "text"),
        ("tables/flow.tex", "\\end{table}", "\\end{table}more", "text"),
        ("tables/flow.csv", '"descriptive","', '"descriptive","0', "source"),
        ("tables/flow.csv", '\n"ils"', '\n"ils",1\n"ils"', "value"),
        ("report.html", "did not meet", "met", "text"),
        ("report.html", "<tr><td>ILS", "<tr hidden><td>ILS", "text"),
        ("report.html", "</main>", "<table><tr><td>1</td></tr></table></main>", "extra part"),
        ("report.html", '<section id="findings" data-checked', "<section", "missing part"),
    ],
)
def test_other_edits_are_found(content, copy, file, old, new, what):
    edit(copy / file, old, new)
    mismatch = first_mismatch(copy, content)
    assert (mismatch.file, mismatch.what) == (file, what)


def test_missing_extra_and_unreadable_files(content, copy):
    (copy / "tables/more.csv").write_text("J\n0.1\n")
    assert (
        str(first_mismatch(copy, content))
        == "tables/more.csv, extra file: published present, ledger (absent)"
    )
    (copy / "tables/flow.tex").unlink()
    assert str(first_mismatch(copy, content)).startswith("tables/flow.tex, missing file")
    (copy / "tables/flow.csv").write_bytes(b"\xff\x00" * 100_000)
    assert first_mismatch(copy, content).file == "tables/flow.csv"


def test_another_ledgers_report_differs_first_in_a_number(content, report_of):
    mismatch = first_mismatch(report_of("paper"), content)
    assert (mismatch.file, mismatch.row, mismatch.column) == ("tables/primary.csv", 1, "cara")
