"""`report --check` on what earlier versions wrote, which earlier/ keeps."""

import hashlib
import shutil
from pathlib import Path

import pytest
import rfc8785

from cara_audit.version import VERSION
from tests.report.support import FORMAT1, cli, cli_json, edit, entry_of

LEDGERS = {"0.1.0": FORMAT1 / "fleet", "0.2.0": FORMAT1.with_name("format2") / "drained"}


def published(version, folder):
    """A copy of a version's report, and the arguments that check it."""
    copy = shutil.copytree(Path(__file__).with_name("earlier") / version, folder / "copy")
    return copy, ("report", LEDGERS[version], "--check", copy, "--quick")


@pytest.mark.parametrize(("version", "commit"), [("0.1.0", "59678a3"), ("0.2.0", "386ef89")])
def test_the_tables_match_and_the_page_names_its_version(tmp_path, version, commit):
    _, arguments = published(version, tmp_path)
    code, out, _ = cli(*arguments)
    assert code == 3 and f"only cara-audit {version} (commit {commit})" in out and "--tables-only" in out
    code, out, _ = cli(*arguments, "--tables-only")
    assert code == 0 and "page and figures were not compared" in out and "(not published)" in out


@pytest.mark.parametrize(
    ("version", "file", "old", "new"),
    [
        ("0.1.0", "certification.md", "yes", "no"),
        ("0.2.0", "overload.csv", "8.75", "9.75"),
        ("0.2.0", "overload.tex", "only observed", "certified"),
        ("0.2.0", "overload.md", "the plain evacuation", "your placement"),
        ("0.2.0", "moves.md", "Only the final placement", "Every step"),
    ],
)
def test_a_changed_number_or_caption_differs(tmp_path, version, file, old, new):
    copy, arguments = published(version, tmp_path)
    edit(copy / "tables" / file, old, new)
    for options in ((), ("--tables-only",)):
        code, result = cli_json(*arguments, *options)
        assert (code, result["mismatch"]["file"]) == (1, f"tables/{file}")


def test_only_the_tables_added_since_may_be_absent(tmp_path):
    copy, arguments = published("0.2.0", tmp_path)
    for path in (copy / "tables").glob("overload.*"):
        path.unlink()
    assert cli_json(*arguments, "--tables-only")[1]["mismatch"]["what"] == "missing file"


@pytest.mark.parametrize(
    ("old", "new", "what"),
    [
        ('"witnessed": false', '"witnessed": true', "witnessed"),
        ('"witness", "status": "not_checked"', '"witness", "status": "passed"', "checks.witness.status"),
        ('"baseline": "evacuation"', '"baseline": "placement"', "fleet.baseline"),
        ('"format": 2', '"format": 3', "study_details.format"),
    ],
)
def test_an_earlier_verdict_is_held_to_the_ledger(tmp_path, old, new, what):
    copy, arguments = published("0.2.0", tmp_path)
    edit(copy / "verdict.json", old, new)
    code, result = cli_json(*arguments)
    assert (code, result["mismatch"]["what"]) == (1, what)


def test_an_earlier_verdict_may_stay_beside_a_page_that_is_written_again(tmp_path):
    assert cli("report", LEDGERS["0.2.0"], "--out", tmp_path, "--quick")[0] == 0
    shutil.copy(Path(__file__).with_name("earlier") / "0.2.0/verdict.json", tmp_path)
    arguments = ("report", LEDGERS["0.2.0"], "--check", tmp_path, "--quick")
    code, out, _ = cli(*arguments)
    assert code == 0 and "in another version's words" in out
    edit(tmp_path / "verdict.json", '"witnessed": false', '"witnessed": true')
    assert cli(*arguments)[0] == 1


def test_a_later_versions_page_is_undecided(ledger_of, report_of, tmp_path):
    copy = shutil.copytree(report_of("fleet"), tmp_path / "copy")
    edit(copy / "report.html", f"cara-audit {VERSION}", "cara-audit 9.0.0")
    code, result = cli_json("report", ledger_of("fleet"), "--check", copy, "--quick")
    assert (code, result["matches"], result["written_by"]) == (3, False, "cara-audit 9.0.0")


@pytest.mark.parametrize("earlier", LEDGERS.values(), ids=LEDGERS)
def test_tables_under_an_earlier_formats_id_match_a_new_run(ledger_of, report_of, tmp_path, earlier):
    copy = shutil.copytree(report_of("study"), tmp_path / "copy")
    registered = entry_of(ledger_of("study"), "register")[1]
    known = entry_of(earlier, "register")[1]["settings"]
    study = {"settings": {key: registered["settings"][key] for key in known}, "source": registered["source"]}
    for path in (copy / "tables").iterdir():
        text = path.read_text(encoding="utf-8").replace(" %", "%").replace(r" \%", r"\%")
        text = text.replace(registered["study"], hashlib.sha256(rfc8785.dumps(study)).hexdigest())
        path.write_text(text, encoding="utf-8")
    arguments = ("report", ledger_of("study"), "--check", copy, "--quick")
    assert (cli(*arguments)[0], cli(*arguments, "--tables-only")[0]) == (1, 0)
    (copy / "tables/primary.md").unlink()
    assert cli(*arguments, "--tables-only")[0] == 1
