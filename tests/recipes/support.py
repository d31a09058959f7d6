"""Runs the blocks of docs/recipes.md in a real shell. The programs they call answer from this process."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.report.support import cli, cli_json

ROOT = Path(__file__).parents[2]
BASH = r"""
set -e -o pipefail
exec 8>&1 9<&0
ask() { (IFS=$'\t'; printf '?\t%s\n' "$*" >&8); read -r code <&9; return "$code"; }
cara-audit() { ask cara-audit "$@"; }
python3() { ask python3 "$@"; }
"""


def needs(*programs):
    absent = sys.platform == "win32" or not all(map(shutil.which, programs))
    return pytest.mark.skipif(absent, reason=f"needs {', '.join(programs)}, and not Windows")


def section(heading):
    page = (ROOT / "docs/recipes.md").read_text(encoding="utf-8")
    return re.split(r"\n#+ ", page.partition(f"# {heading}\n")[2])[0]


def blocks(heading):
    """The code from this heading to the next."""
    return re.findall(r"```\w+\n(.*?)```", section(heading), re.DOTALL)


def _cara_audit(*arguments):
    code, out, err = cli(*arguments)
    assert code == 0, out + err


def follow(shell, script, programs, exit_code=0):
    """Runs a script, and returns what it printed."""
    Path("recipe.ps1").write_text(script, encoding="utf-8")
    printed = []
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen([*shell, "recipe.ps1"], **pipes) as process:
        for line in process.stdout:
            if not line.startswith("?\t"):
                printed.append(line)
                continue
            program, *arguments = line.rstrip("\n").split("\t")[1:]
            code = ({"cara-audit": _cara_audit} | programs)[program](*arguments)
            print(code or 0, file=process.stdin, flush=True)
    assert process.returncode == exit_code
    return "".join(printed)


def planned(ledger):
    fleet = cli_json("verify", ledger, "--quick")[1]["fleet"]
    assert fleet["outcome"] == "released"
    return [(move["vm"], move["target"]) for move in fleet["moves"]]
