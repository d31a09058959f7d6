"""Work that cannot change the verdict is not done, and a fleet's decision needs no compiler."""

import subprocess
import sys

import pytest

from cara_audit.ledger.keys import public_bytes
from cara_audit.ledger.tables import Ledger
from cara_audit.verify import cells, tally
from cara_audit.verify.synthetic import drawn
from tests.verify.ledgers import STRANGER


def statuses(verdict):
    return {check.id: check.status for check in verdict.checks}


def never(*_):
    raise SystemExit("this work cannot change the verdict")


@pytest.mark.parametrize("repaired", [False, True])
def test_a_small_ledger_that_declares_a_vast_study_draws_no_scene(repaired, honest, judge, monkeypatch):
    """It fails on its study id or, with that repaired, on the shape of its first model."""
    f = honest("single")
    f.source.update(vms=4096, horizons=[64])
    if repaired:
        f.repair_study()
    f.cut_after(f.find("search"))
    monkeypatch.setattr(drawn, "environment", never)
    found = statuses(judge(f))
    assert (
        found["feasibility" if repaired else "registration"] == "failed" and found["model"] == "not_checked"
    )


def test_large_loads_are_not_read_after_a_failure(honest, judge, monkeypatch):
    f = honest("ruled")
    f.source["steps"] = 2**21
    monkeypatch.setattr(tally, "SMALL_EFFORT", 2**24)
    monkeypatch.setattr(Ledger, "loads", never)
    found = statuses(judge(f))
    assert (found["registration"], found["data"]) == ("failed", "not_checked")


def test_only_a_failure_stops_large_work(honest, judge, monkeypatch):
    monkeypatch.setattr(tally, "SMALL_EFFORT", 0)
    assert judge(honest("synthetic")).verdict == "verified"
    monkeypatch.setattr(cells, "check_packed", never)
    found = statuses(judge(honest("synthetic"), key=public_bytes(STRANGER)))
    assert (found["signer"], found["terminal"], found["rows"]) == ("failed", "not_checked", "not_checked")


def test_a_fleet_is_verified_without_the_compiler(ledger_path):
    code = "import sys, cara_audit; print(cara_audit.verify(sys.argv[1]).verdict, 'numba' in sys.modules)"
    run = subprocess.run([sys.executable, "-c", code, ledger_path("drained")], capture_output=True, text=True)
    assert run.stdout == "verified False\n", run.stderr
