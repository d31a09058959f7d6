"""`report --check`."""

import json
import re
import shutil

import pytest

from cara_audit import clock
from cara_audit.account.phrases import Real
from cara_audit.ledger import keys
from cara_audit.report.check import compare
from tests import studies
from tests.authority import serving
from tests.report.support import FORMAT1, cli, cli_json, edit, reported, rows_of


@pytest.fixture(scope="module")
def mismatch_in(ledger_of):
    ledger = ledger_of("study")
    report, stamp, verdict = reported(ledger)
    return lambda folder: compare(folder, report, stamp, ledger, verdict.to_json()).mismatch


@pytest.fixture
def copy(report_of, tmp_path):
    return shutil.copytree(report_of("study"), tmp_path / "copy")


@pytest.mark.parametrize("name", ["study", "fleet", "ahead", "trace", "consolidated"])
def test_a_report_matches_even_as_windows_saves_it(ledger_of, report_of, tmp_path, name):
    copy = shutil.copytree(report_of(name), tmp_path / "copy")
    for path in copy.rglob("*.*"):
        path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n"))
    (copy / "README.md").write_text("A few files may lie beside the report.")
    (copy / "tables/.DS_Store").write_text("")
    code, out, _ = cli("report", ledger_of(name), "--check", copy, "--quick")
    assert code == 0 and "MATCHES" in out and "Not compared:\n  - README.md\n" in out


def test_a_replication_under_another_key_matches_and_its_claims_are_told(ledger_of, tmp_path):
    studies.synthetic(tmp_path, development=1)
    theirs, public = tmp_path / "ledger.db", keys.public_path(studies.key_in(tmp_path))
    assert cli("checkpoint", theirs, "--key", studies.key_in(tmp_path), "--out", tmp_path / "note")[0] == 0
    pins = ("--key", public, "--checkpoint", tmp_path / "note")
    written = cli_json("report", theirs, "--out", tmp_path / "report", *pins)[1]
    code, result = cli_json("report", ledger_of("study"), "--check", tmp_path / "report", "--quick")
    assert (code, result["matches"], result["mismatch"]) == (0, True, None)
    assert result["signer"] != written["signer"]
    for key in ("depth", "signer", "pinned", "head"):
        assert result["claims"][key] == written[key]
    out = " ".join(cli("report", ledger_of("study"), "--check", tmp_path / "report", "--quick")[1].split())
    assert f"Signer {written['signer']}, pinned: NOT this ledger's" in out
    assert f"{written['head']}: NOT this ledger's" in out and "Its author made a full check" in out


def test_a_witnessed_page_matches_whether_or_not_the_witness_is_pinned(tmp_path):
    ledger, pin = FORMAT1 / "witnessed.db", ("--witness", FORMAT1 / "witness.pub")
    assert cli("report", ledger, "--out", tmp_path, "--quick", *pin)[0] == 0
    code, result = cli_json("report", ledger, "--check", tmp_path, "--quick")
    assert (code, result["claims"]["witness_pinned"]) == (0, True)
    edit(tmp_path / "report.html", result["claims"]["witness"], "sha256:" + "0" * 64)
    assert cli("report", ledger, "--check", tmp_path, "--quick")[0] == 1


def test_a_stamped_page_says_whether_its_authority_was_pinned(report_of, ledger_of, tmp_path):
    with serving(tmp_path / "authority") as authority:
        authority.now = clock.seconds()
        studies.ruled(tmp_path, ahead=320, timestamp=authority.url)
    later = studies.Simulator(seed=2).write_history(tmp_path / "later.csv", studies.START + 300 * 1000)
    ledger = studies.run_in(tmp_path, resume=True, later=later).ledger
    report = tmp_path / "report"
    pin = ("--timestamp-root", authority.root)
    written = cli_json("report", ledger, "--out", report, "--quick", *pin)[1]
    (report / "verdict.json").write_text(json.dumps(written))
    code, result = cli_json("report", ledger, "--check", report, "--quick")
    assert (code, result["stamp_pinned"], result["claims"]["authority_pinned"]) == (0, False, True)
    edit(report / "report.html", '"authority_pinned":true', '"authority_pinned":false')
    assert cli("report", ledger, "--check", report, "--quick")[0] == 1
    assert cli("report", ledger_of("ruled"), "--check", report_of("ruled"), "--quick", *pin)[0] == 1


@pytest.mark.parametrize(
    "file", ["tables/primary.csv", "tables/primary.md", "tables/primary.tex", "report.html"]
)
def test_the_number_that_differs_is_named(ledger_of, copy, file):
    true = rows_of(copy, "primary")[1]["cara"]
    true = true if file.endswith("csv") else str(Real(true))
    edit(copy / file, true, "-0.5", 'id="primary"' if file == "report.html" else "")
    code, result = cli_json("report", ledger_of("study"), "--check", copy, "--quick")
    assert (code, result["matches"]) == (1, False)
    found = result["mismatch"]
    if file.endswith("csv"):
        place = {"file": file, "what": "value", "row": 2, "column": "cara"}
        assert found == place | {"published": "-0.5", "ledger": true}
    else:
        line = (copy / file).read_text(encoding="utf-8").split("\n")[found["row"] - 1]
        assert (found["file"], found["what"]) == (file, "text")
        assert "-0.5" in line and "-0.5" in found["published"] and true in found["ledger"]


@pytest.mark.parametrize(
    ("file", "old", "new", "what"),
    [
        ("tables/contexts.md", "(descriptive)", "(confirmatory)", "text"),
        ("tables/flow.tex", "\\end{table}", "\\end{table}more", "text"),
        ("tables/flow.csv", '"descriptive","', '"descriptive","0', "source"),
        ("tables/flow.csv", '\n"ils"', '\n"ils",1\n"ils"', "rows"),
        ("figures/funnel.svg", "Released", "Certified", "text"),
        ("figures/forest.svg", '<circle cx="', '<circle cx="1', "text"),
    ],
)
def test_edits_beside_the_page_are_found(mismatch_in, copy, file, old, new, what):
    edit(copy / file, old, new)
    assert (mismatch_in(copy).file, mismatch_in(copy).what) == (file, what)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("did not meet", "met"),
        ("did not meet", "<!-->met<!-- -- >did not meet<!-- -->"),
        ("<tr><td>ILS", "<tr hidden><td>ILS"),
        ("</main>", "<p>CARA advances.</p></main>"),
        ("</html>", "</html>CARA advances."),
        ("</style>", "#findings { display: none }</style>"),
        ("<h1>CARA", "<h1>Approved CARA"),
        ("<title>CARA", "<title>Approved CARA"),
        ('<circle cx="', '<circle cx="1'),
        ("Ledger verified: quick", "Ledger verified: full"),
        ("Ledger verified: quick", "Ledger verified: independent"),
        ("(not pinned)", "(pinned)"),
        ('"pinned":false', '"pinned":true'),
        ('"depth":"quick"', '"depth":"<b>"'),
        ("(not pinned)", "(not pinned), an auditor"),
        ("This page is not signed", "This page is signed"),
        ("<dt>Last entry", f"<dt>Witness</dt><dd>sha256:{'a' * 64} (pinned)</dd>\n<dt>Last entry"),
        ("Order is only the signer", "Order is not only the signer"),
    ],
)
def test_a_page_that_shows_anything_else_differs(mismatch_in, copy, old, new):
    edit(copy / "report.html", old, new)
    assert (mismatch_in(copy).file, mismatch_in(copy).what) == ("report.html", "text")


def test_no_line_of_the_page_can_be_dropped(mismatch_in, copy):
    assert mismatch_in(copy) is None
    lines = (copy / "report.html").read_text(encoding="utf-8").split("\n")
    for k in range(lines.index("<main>"), next(k for k, line in enumerate(lines) if "<nav>" in line)):
        (copy / "report.html").write_text("\n".join(lines[:k] + lines[k + 1 :]), encoding="utf-8")
        assert mismatch_in(copy), lines[k]


def test_a_page_that_names_this_ledger_must_name_its_signer(mismatch_in, copy):
    signer = re.search("sha256:[0-9a-f]+", (copy / "report.html").read_text(encoding="utf-8"))[0]
    edit(copy / "report.html", signer, "sha256:" + "0" * 64)
    assert signer[:30] in mismatch_in(copy).ledger


@pytest.mark.parametrize(
    "name",
    ["index.html", "summary.pdf", "tables/more.csv", "tables/flow.html", "figures/gain.png", "old/a.md"],
)
def test_an_extra_file_differs(mismatch_in, copy, name):
    (copy / name).parent.mkdir(exist_ok=True)
    (copy / name).write_text("CARA advances.")
    assert name.startswith(mismatch_in(copy).file) and mismatch_in(copy).what == "extra file"


def test_missing_and_unreadable_files(mismatch_in, copy):
    (copy / "figures/forest.svg").unlink()
    assert str(mismatch_in(copy)) == "figures/forest.svg, missing file: published (absent), ledger present"
    (copy / "tables/flow.csv").write_bytes(b"\xff\x00" * 100_000)
    assert mismatch_in(copy).file == "tables/flow.csv"


def test_another_ledgers_report_differs_first_in_a_number(mismatch_in, report_of):
    mismatch = mismatch_in(report_of("paper"))
    assert (mismatch.what, mismatch.row) == ("value", 1) and mismatch.file.endswith(".csv")


def test_a_fleet_replicated_under_another_signer_and_witness_matches(report_of, tmp_path):
    studies.ahead(tmp_path)
    code, out, _ = cli("report", tmp_path / "ledger.db", "--check", report_of("ahead"))
    assert code == 0 and " ".join(out.split()).count("NOT this ledger's") == 3


@pytest.mark.parametrize("name", ["drained", "blocks", "ahead.db"])
def test_the_kept_ledgers_of_format_2_give_one_report_at_either_depth(tmp_path, name):
    ledger = FORMAT1.with_name("format2") / name
    assert cli("report", ledger, "--out", tmp_path, "--quick")[0] == 0
    assert cli("report", ledger, "--check", tmp_path)[0] == 0
