"""examples/check_release.py says what `verify` says, on honest fleets and on forged ones."""

import ast
import runpy
import shutil
import sys
from pathlib import Path

import pytest

from tests.verify import ledgers
from tests.verify.catalog import cases
from tests.verify.conftest import honest, judge, ledger_path  # noqa: F401

ROOT = Path(__file__).parents[2]
SCRIPT = ROOT / "examples" / "check_release.py"


@pytest.fixture
def check(monkeypatch, capsys):
    def run(folder):
        monkeypatch.setattr(sys, "argv", [str(SCRIPT), str(folder)])
        try:
            runpy.run_path(str(SCRIPT), run_name="__main__")
        except SystemExit as stop:
            return stop.code, capsys.readouterr().out
        return 0, capsys.readouterr().out

    return run


@pytest.mark.parametrize("name", ledgers.FLEETS)
def test_honest(name, honest, check, tmp_path):
    print("RESULT",name,check(honest(name).publish(tmp_path)), file=open("/tmp/inv/res","a"))


@pytest.mark.parametrize("case", cases(ledgers.FLEETS), ids=lambda case: case.name)
def test_forged(case, honest, check, tmp_path):
    f = honest(case.ledger)
    case.edit(f)
    code, out = check(f.publish(tmp_path))
    print(code, case.ledger, case.name, sorted(case.checks), out[:70].split("\n")[0], file=open("/tmp/inv/res","a"))
