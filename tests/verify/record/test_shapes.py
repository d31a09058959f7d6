"""What the types refuse, and that an earlier format keeps its own keys."""

import copy

import pytest

from cara_audit.verify.record.shapes import ShapeError
from cara_audit.verify.record.study import register
from cara_audit.verify.record.upgrade import read_entry, read_settings, read_source
from cara_audit.verify.tally import Tally

ABSENT = object()
TIME = "2026-01-31T00:00:00Z"
LEAST = {"cluster": "a", "hosts": 1, "label": "quorum"}
RULE = {"kind": "allowed", "label": "gpu", "vms": [0], "hosts": [0]}
MEMORY = {"capacities": [2**44], "full": f"{64:.16e}", "unit": "GiB"}


def read(f, part, edits):
    """Read an entry, the settings or the source of a ledger, with values put at dotted paths."""
    study = register(read_entry("register", f.registration), Tally())
    value = copy.deepcopy(f.registration.get(part) or f.find(part).body)
    for path, new in edits.items():
        *steps, last = (int(step) if step.isdigit() else step for step in path.split("."))
        holder = value
        for step in steps:
            holder = holder[step]
        holder[last] = new
        if new is ABSENT:
            del holder[last]
    written = copy.deepcopy(value)
    if reader := {"settings": read_settings, "source": read_source}.get(part):
        record = reader(value, study.format)
    else:
        record = read_entry(part, value, study.conventions)
    assert value == written
    return record


@pytest.mark.parametrize(
    ("part", "path", "value", "where"),
    [
        ("register", "format", True, ".format"),
        ("register", "format", 3.0, ".format"),
        ("register", "authority", ABSENT, ""),
        ("register", "other", 1, ""),
        ("register", "signer", "0" * 64 + "\n", ".signer"),
        ("register", "signer", "x" + "0" * 64, ".signer"),
        ("register", "time", TIME + "\n", ".time"),
        ("register", "time", TIME.replace("-01-", "-02-"), ".time"),
        *(("settings", "z", z, ".z") for z in (1, "1.0", "1e0", "1\n", "+1", "NaN", "10.1", "\u0661")),
        ("settings", "level", "0.125", ".level"),
        ("settings", "folds", 17, ".folds"),
        ("settings", "generators.0", "ils\n", ".generators[0]"),
        ("source", "vms.1", "", ".vms[1]"),
        ("source", "inventory.capacities.0", 1, ".inventory.capacities[0]"),
        ("settings", "growth", "9.1", ".growth"),
        ("source", "unit", "x" * 65, ".unit"),
        ("source", "inventory.kept", [1, 1], ".inventory.kept"),
        *(("source", "inventory.ceiling", share, ".inventory.ceiling") for share in ("0.09", "1.01")),
        ("source", "inventory.failover", True, ".inventory.failover"),
        ("source", "inventory.pinned", [], ".inventory"),
        ("source", "inventory.rules", [RULE, RULE], ".inventory.rules"),
        ("source", "inventory.rules", [RULE | {"vms": []}], ".inventory.rules[0].vms"),
        ("source", "inventory.rules", [RULE | {"kind": "wish"}], ".inventory.rules[0].kind"),
        ("source", "inventory.memory_use", MEMORY | {"capacities": [1]}, ".inventory.memory_use.capacities"),
        ("source", "inventory.memory_use", MEMORY | {"full": "1"}, ".inventory.memory_use.full"),
        ("source", "inventory.min_hosts", [LEAST | {"hosts": 0}], ".inventory.min_hosts[0].hosts"),
        ("source", "inventory.min_hosts", [LEAST, LEAST], ".inventory.min_hosts"),
        ("source", "accepted", [{"code": code, "message": ""} for code in ("units", "rules")], ".accepted"),
        ("source", "supplied.strays", ["b", "a"], ".supplied.strays"),
        (
            "later",
            "supplied.stand_ins",
            [{"vm": 0, "like": 1, "first": 0, "end": 0}] * 2,
            ".supplied.stand_ins",
        ),
        ("commit", "ladder", None, ""),
        ("decision", "rungs", None, ""),
        *(("source", "stamps.origin", big, ".stamps.origin") for big in (1, "-0", "1\n", "1_0", "1" * 101)),
        ("commit", "actions.0.1", False, ".actions[0][1]"),
        ("decision", "recovered", 0, ".recovered"),
        ("decision", "policies.cara.test.gains", [], ".policies[...].test.gains"),
        ("later", "accepted", [{"code": "luck", "message": ""}], ".accepted[0].code"),
    ],
)
def test_a_wrong_value_is_refused_with_its_path(honest, part, path, value, where):
    with pytest.raises(ShapeError) as refusal:
        read(honest("stamped"), part, {path: value})
    assert refusal.value.path == where


@pytest.mark.parametrize(
    ("ledger", "part", "path", "value"),
    [
        ("format1/fleet", "register", "authority", None),
        ("format1/fleet", "settings", "interrupted", "recover"),
        ("format1/fleet", "settings", "budget", None),
        ("format1/fleet", "source", "inventory", None),
        ("format1/fleet", "commit", "policies.cara.claims", None),
        ("format1/fleet", "decision", "rungs", None),
        ("format2/drained", "source", "inventory.mend", False),
        ("format2/drained", "commit", "ladder", None),
        ("format3/rules", "settings", "growth", "0"),
        ("format3/rules", "source", "unit", ""),
        ("format3/rules", "decision", "policies.cara.test.newest", None),
        ("format3/consolidated", "commit", "ladder.stop.lost", []),
        ("single", "commit", "moves", None),
    ],
)
def test_an_upgrade_refuses_a_key_that_it_would_add(honest, ledger, part, path, value):
    assert read(honest(ledger), part, {})
    with pytest.raises(ShapeError) as refusal:
        read(honest(ledger), part, {path: value})
    assert refusal.value.found == repr(path.split(".")[-1])


@pytest.mark.parametrize(
    ("part", "path", "value"),
    [
        ("commit", "ladder", ABSENT),
        ("commit", "ladder", {}),
        ("commit", "restarts", [None]),
        ("commit", "restarts.1", [0]),
        ("commit", "restarts.1.0", None),
        ("commit", "actions", ABSENT),
        ("decision", "rungs", ABSENT),
        ("decision", "rungs", []),
    ],
)
def test_an_upgrade_refuses_a_wrong_value_that_it_would_rewrite(honest, part, path, value):
    with pytest.raises(ShapeError):
        read(honest("format3/rules"), part, {path: value})


def test_only_format_1_has_empty_names(honest):
    assert read(honest("format1/fleet"), "source", {"vms.0": ""}).vms[0] == ""
    for ledger, name in (("format1/fleet", 0), ("format2/drained", "")):
        with pytest.raises(ShapeError):
            read(honest(ledger), "source", {"vms.0": name})


@pytest.mark.parametrize("ledger", ["format1/fleet", "format2/drained"])
@pytest.mark.parametrize("last", ["register", "model", "commit", "decision"])
def test_an_unfinished_earlier_ledger_verifies_as_far_as_it_goes(honest, judge, ledger, last):
    f = honest(ledger)
    f.cut_after(f.find(last))
    assert judge(f).verdict == "incomplete"
    f.loads[0, 0] += 1
    assert judge(f).verdict == "failed"
