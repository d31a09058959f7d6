"""What a run would test is too little, or too unlike the truth: it is refused before anything is spent."""

import json
from pathlib import Path

import numpy as np
import pytest

import cara_audit
from cara_audit.cli.main import dispatch
from tests import studies
from tests.account.fleets import READING, alike, on, steady

EXAMPLES = Path(__file__).parents[2] / "examples"
STEPS = 672
PLACEMENT = on("wwxxyyzz", memory=8)
HOSTS = alike("wxyz", memory=64)


def quiet(steps=STEPS, level=0.1):
    return steady(steps, **dict.fromkeys("abcdefgh", level))


def history(folder, loads, step=1800):
    times = [k if step is None else studies.START - step * (STEPS - k) for k in range(STEPS)]
    rows = (f"{vm},{time},{load}\n" for vm in loads for time, load in zip(times, loads[vm], strict=False))
    (folder / "loads.csv").write_text("vm,time,load\n" + "".join(rows))
    return folder / "loads.csv"


def run(folder, loads, step=1800, **arguments):
    defaults = {"placement": PLACEMENT, "hosts": HOSTS, "consolidate": True, "reading": READING, "accept": ()}
    return studies.run_in(folder, loads=history(folder, loads, step), **defaults | arguments)


def doubts(folder, *given, **arguments):
    with pytest.raises(cara_audit.DoubtError) as raised:
        run(folder, *given, **arguments)
    assert raised.value.exit_code == 2 and not (folder / "ledger.db").exists()
    return [doubt.code for doubt in raised.value.doubts]


def test_two_clean_weeks_of_half_hours_raise_none(tmp_path):
    assert run(tmp_path, quiet()).freed


@pytest.mark.parametrize(
    ("steps", "step", "code"),
    [(622, 1800, "short-history"), (STEPS, None, "short-history"), (STEPS, 1860, "coarse-steps")],
)
def test_a_test_that_misses_days_or_peaks(tmp_path, steps, step, code):
    assert doubts(tmp_path, quiet(steps), step) == [code]
    assert run(tmp_path, quiet(steps), step, accept=code).freed


def test_a_repair_needs_no_week(tmp_path):
    assert run(tmp_path, quiet(), 60, consolidate=False).status == "complete"


@pytest.mark.parametrize("task", [{}, {"consolidate": False, "drain": "w"}])
def test_hosts_are_not_emptied_without_memory(tmp_path, task):
    fleet = {"placement": on("wwxxyyzz"), "hosts": alike("wxyz")} | task
    assert doubts(tmp_path, quiet(), **fleet) == ["no-memory"]
    assert run(tmp_path, quiet(), overcommit="memory=inf", **fleet).moves


def test_a_loss_is_tested_once_missing_memory_is_accepted(tmp_path):
    result = run(tmp_path, quiet(), placement=on("wwxxyyzz"), hosts=alike("wxyz"), accept="no-memory")
    assert len(result.freed) == 2  # one host could carry them all


def test_load_that_is_cut_off_at_a_hosts_size(tmp_path):
    loads = quiet()
    loads["a"] = np.where(np.arange(STEPS) % 10 < 3, 0.88, loads["a"])
    assert doubts(tmp_path, loads) == ["saturated"]
    loads["a"] = np.where(np.arange(STEPS) % 10 == 0, 1.3, loads["a"])  # demand, since it passes the size
    assert run(tmp_path, loads).status == "complete"


def test_a_drain_that_would_overload(tmp_path):
    drain = {"consolidate": False, "drain": "w"}
    assert doubts(tmp_path, quiet(level=0.4), **drain) == ["overload"]
    assert run(tmp_path, quiet(level=0.3), **drain).moves


def test_all_doubts_come_at_once_and_each_needs_its_own_code(tmp_path):
    fleet = {"placement": on("wwxxyyzz"), "hosts": alike("wxyz")}
    assert doubts(tmp_path, quiet(40), 3600, **fleet) == ["coarse-steps", "no-memory", "short-history"]
    assert doubts(tmp_path, quiet(40), 3600, accept="no-memory, coarse-steps", **fleet) == ["short-history"]
    with pytest.raises(cara_audit.InputError) as raised:
        run(tmp_path, quiet(), accept="everything")
    assert raised.value.fields == {"option": "--accept"}


def test_run_refuses_the_doubts_that_inspect_lists(tmp_path, capsys):
    (tmp_path / "placement.csv").write_text("vm,host\n" + "".join(f"{vm},{vm}\n" for vm in "abcdefgh"))
    files = ["--loads", history(tmp_path, quiet(), 3600), "--placement", tmp_path / "placement.csv"]
    files += ["--capacity", 1, "--absolute", "--consolidate", "--json"]
    assert dispatch(list(map(str, ["inspect", *files]))) == 0
    listed = json.loads(capsys.readouterr().out)["doubts"]
    assert dispatch(list(map(str, ["run", *files, "--ledger", tmp_path / "ledger.db"]))) == 2
    assert json.loads(capsys.readouterr().out)["doubts"] == listed
    assert [doubt["code"] for doubt in listed] == ["coarse-steps", "no-memory"]


@pytest.mark.parametrize(("name", "task"), [("roomy", ["--consolidate"]), ("fleet", [])])
def test_the_examples_raise_none(name, task, capsys):
    files = [f"--{file}={EXAMPLES / name / file}.csv" for file in ("loads", "placement", "hosts")]
    assert dispatch(["inspect", *files, *task, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["doubts"], found["refusal"]) == ([], None)
