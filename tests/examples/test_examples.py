"""The commands that the README, the guides and examples/README.md show run as written."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from cara_audit.cli.commands import COMMANDS
from cara_audit.cli.main import dispatch

ROOT = Path(__file__).parents[2]
EXPECTED = ["RELEASED", "steps since the ledger's end", "cara-audit verify study.db", "verified", "VERIFIED"]
EXAMPLES = re.findall(r"\| `([^`]+)` \|\n", (ROOT / "examples" / "README.md").read_text())


def shell(command, folder):
    if not (folder / "examples").exists():
        for name in ("examples", "reports"):
            shutil.copytree(ROOT / name, folder / name)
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


@pytest.mark.parametrize(("command", "expected"), list(zip(EXAMPLES, EXPECTED, strict=True)), ids=range(5))
def test_example(tmp_path, command, expected):
    assert expected in shell(command, tmp_path)


@pytest.mark.parametrize(
    "pages",
    [["README.md", "docs/audit.md"], ["docs/fleet.md"], ["docs/replicate.md"], ["reports/README.md"]],
    ids=str,
)
def test_the_commands_of_a_guide_run_and_print_what_it_shows(tmp_path, pages):
    for page in pages:
        assert shown(page)
        for command, output in shown(page):
            printed = " ".join(shell(command.replace(".venv/bin/", ""), tmp_path).split())
            for part in output.split("..."):
                assert " ".join(part.split()) in printed


def test_the_published_fleet_page_matches_a_new_run_under_another_key(tmp_path):
    shell(shown("README.md")[0][0].replace(".venv/bin/", ""), tmp_path)
    assert "MATCHES" in shell("cara-audit report fleet.db --check reports/fleet", tmp_path)


@pytest.mark.parametrize("output", sorted((ROOT / "reports/benchmarks").glob("*.md")), ids=lambda p: p.stem)
def test_the_manual_quotes_the_published_benchmarks(output):
    manual = (ROOT / "docs" / "results.md").read_text(encoding="utf-8")
    assert " ".join(output.read_text().split()) in " ".join(manual.split())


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
