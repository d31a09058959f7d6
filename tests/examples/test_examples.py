"""The commands that the README, the guides and examples/README.md show run as written."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from cara_audit.cli.commands import COMMANDS
from cara_audit.cli.main import dispatch
from tests import studies

ROOT = Path(__file__).parents[2]
EXPECTED = [
    "steps since the ledger's end",
    "cara-audit verify study.db",
    "verified",
    "VERIFIED",
]
EXAMPLES = re.findall(r"\| `([^`]+)` \|\n", (ROOT / "examples" / "README.md").read_text())
GUIDES = re.findall(r"\((docs/.+?)\)", re.findall(r".*\| the guides", (ROOT / "README.md").read_text())[0])


@pytest.fixture
def folder(tmp_path):
    for name in ("examples", "reports"):
        shutil.copytree(ROOT / name, tmp_path / name)
    return tmp_path


def shell(command, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {
        "PATH": path,
        "XDG_CONFIG_HOME": str(folder / "config"),
    }
    done = subprocess.run(["sh", "-ec", command], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
    return done.stdout


def shown(page):
    """Each `sh` block, with the `text` block of output that follows it, if one does.

    A block that installs is what CI itself runs, and one marked `sh slow` is a whole published study.
    """
    text = (ROOT / page).read_text(encoding="utf-8")
    blocks = re.findall(r"```sh\n(.*?)```\n(?:\n```text\n(.*?)```)?", text, re.DOTALL)
    return [
        (re.sub(r"python3 -m venv .*?install -q \. &&", "", command), output)
        for command, output in blocks
        if "pytest" not in command
    ]


@pytest.mark.parametrize(
    ("command", "expected"), list(zip(EXAMPLES, EXPECTED, strict=True)), ids=range(len(EXPECTED))
)
def test_example(folder, command, expected):
    assert expected in shell(command, folder)


@pytest.mark.parametrize("pages", [["README.md", *GUIDES], ["reports/README.md"]], ids=["guides", "reports"])
def test_the_commands_run_in_order_in_one_folder_and_print_what_is_shown(folder, monkeypatch, capsys, pages):
    """A plain call of the command runs in this process, which spares its start-up."""
    monkeypatch.chdir(folder)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(folder / "config"))

    def run(line):
        if not re.fullmatch(r"cara-audit [^&|<>$]*", line):
            return shell(line.replace(".venv/bin/", ""), folder)
        assert dispatch(shlex.split(line)[1:]) == 0, line
        return capsys.readouterr().out

    for page in pages:
        assert shown(page)
        for block, output in shown(page):
            printed = " ".join("".join(map(run, block.replace("\\\n", "").splitlines())).split())
            for part in output.split("..."):
                assert " ".join(part.split()) in printed


@pytest.mark.parametrize("name", ["fleet", "roomy"])
def test_the_published_page_matches_a_new_run_under_another_key(tmp_path, capsys, name):
    files = {file: ROOT / "examples" / name / f"{file}.csv" for file in ("loads", "placement", "hosts")}
    options = {"max_moves": 12} if name == "fleet" else {"consolidate": True}
    ledger = studies.run_in(tmp_path, **files, **options).ledger
    assert dispatch(["report", ledger, "--check", str(ROOT / "reports" / name)]) == 0
    assert "MATCHES" in capsys.readouterr().out


@pytest.mark.parametrize(
    "name",
    [
        "consolidation",
        "consolidation-other",
        "packing",
        "false-rung",
        "balancer",
        "balancer-other",
        "false-release",
    ],
)
def test_the_manual_quotes_the_figures_of_the_published_benchmarks(name):
    """All of the first table; or its total, where it has a row for each setting."""
    manual = (ROOT / "docs" / "results.md").read_text(encoding="utf-8")
    rows = (ROOT / "reports" / "benchmarks" / f"{name}.md").read_text().split("\n\n")[0].splitlines()[2:]
    totals = [row for row in rows if row.startswith("| All |")]
    assert rows
    for row in totals or rows:
        assert row.split("|", 2)[2] in manual


@pytest.mark.parametrize("command", COMMANDS)
def test_the_manual_names_every_option(capsys, command):
    assert dispatch([command, "--help"]) == 0
    options = set(re.findall(r"^  (--[a-z-]+)", capsys.readouterr().out, re.MULTILINE)) - {"--help"}
    manual = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    assert "--json" in options
    assert {option for option in options if option not in manual} == set()


def test_help_loads_nothing_heavy():
    code = "import sys, cara_audit.cli.main as m; m.dispatch(['--help'])\n"
    code += "print({'numpy', 'numba', 'duckdb', 'pyarrow'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).endswith("\nset()\n")
