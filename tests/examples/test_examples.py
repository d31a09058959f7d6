"""Every command in examples/README.md runs as written."""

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
EXPECTED = ["RELEASED", "cara-audit verify study.db", "verified", "VERIFIED (full)"]
EXAMPLES = re.findall(r"\| `([^`]+)` \|\n", (ROOT / "examples" / "README.md").read_text())


@pytest.mark.parametrize(("command", "expected"), list(zip(EXAMPLES, EXPECTED, strict=True)), ids=EXPECTED)
def test_example(tmp_path, command, expected):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "XDG_CONFIG_HOME": str(tmp_path / "config")}
    done = subprocess.run(command, shell=True, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert expected in done.stdout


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
