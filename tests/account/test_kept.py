"""However a placement comes to be kept, `run`, `verify` and the page give the same reason."""

import re

import pytest

from cara_audit.account.glossary import OUTCOMES
from cara_audit.verify.record.entries import OUTCOMES as RECORDED
from tests import studies
from tests.account.fleets import alike, coded, on, run, steady, told_by_each
from tests.verify.account.scripted import Scripted

CROWDED = {"a": 0.6, "b": 0.6, "c": 0.1, "d": 0.1}
CALM = dict.fromkeys("abcd", 0.1)
LIGHT = dict.fromkeys("abc", 0.1)
MOVED = {"a": "x", "b": "y", "c": "y", "d": "y"}
FEWER = {"consolidate": True, "budget": "10%"}


def repair(levels, placement=None, hosts=None, **arguments):
    return lambda folder: run(
        folder, steady(**levels), placement or on("xxyy"), hosts or alike("xy"), **arguments
    )


def three(levels, memory=16, columns=None):
    """A consolidation of three hosts with one VM each."""
    return repair(levels, on("xyz", **{"memory": 1} | (columns or {})), alike("xyz", memory=memory), **FEWER)


def changing(levels, steps, then, **arguments):
    def make(folder):
        loads = steady(**levels)
        for vm, level in then.items():
            loads[vm][steps] += level - levels[vm]
        return run(folder, loads, on("xxyy"), alike("xy"), **arguments)

    return make


def structural(folder):
    return run(folder, steady(a=0.6, b=0.6, c=0.6), None, None, capacity=1)


def raw_direction(folder):
    """The one Guard scene overloads only the candidate."""
    Scripted({23: [0.6, 0.1, 0.6, 0.1]}).run(folder)


def vetoed(folder):
    """One Guard scene gains much, and the others each lose a little."""
    scenes = {k: [0.6, 0.1, 0.41, k / 1000] for k in range(24, 39)} | {23: [3, 3, 0, 0]}
    Scripted(scenes).run(folder, guard_scenes=16, certification_scenes=144, guard_threshold=2)


def recovered(folder):
    studies.interrupted(folder, repair(CROWDED, study={"interrupted": "recover"}))


WAYS = {
    "structural": (structural, "structural", "structural", {}),
    "capped": (repair(CROWDED, study={"node_cap": 1}), "capped", "capped", {}),
    "pinned": (repair(CROWDED, on("xxyy", pinned="yes")), "empty", "frozen", {}),
    "too wide": (
        repair(CROWDED, on("xxyy", vcpus=[8, 8, 1, 1]), alike("x", cpus=8) | alike("y", cpus=4)),
        "empty",
        "barred",
        {"source": "x", "target": "y"},
    ),
    "full": (repair(dict.fromkeys("abcd", 0.6)), "empty", "capacity", {}),
    "no gain": (repair({"a": 0.5, "b": 0.6, "c": 0.65}, on("xxy"), pin="vm=c"), "empty", "no-gain", {}),
    "calm": (repair(CALM), "empty", "nothing-overloads", {"spare": True}),
    "load grew": (changing(CALM, slice(100, None), CROWDED), "empty", "load-changed", {"share": 1}),
    "raw direction": (raw_direction, "raw_direction", "held-back", {}),
    "vetoed": (vetoed, "vetoed", "held-back", {"vetoes": ("J", "V", "R", "S", "rho")}),
    "unpromising": (changing(CALM, slice(50, 52), CROWDED), "unpromising", "too-few-scenes", {}),
    "recovered": (recovered, "recovered", "spent", {}),
    "rejected": (changing(CROWDED, slice(100, None), CALM), "rejected", "test-failed", {}),
    "drained": (
        repair(CALM, on("xxyz"), alike("xyz"), drain="z"),
        "empty",
        "necessary",
        {},
    ),
    "drained beyond capacity": (
        repair(dict.fromkeys("abcd", 0.55), on("xxyz"), alike("xyz"), drain="z"),
        "empty",
        "capacity",
        {},
    ),
    "load outgrew the hosts": (
        changing(CROWDED, slice(100, None), dict.fromkeys("abcd", 0.6)),
        "rejected",
        "capacity",
        {},
    ),
    "no host, for --keep": (
        repair(LIGHT, on("xyz"), keep="host=*", hosts=alike("xyz"), **FEWER),
        "empty",
        "stopped",
        {"reason": "kept"},
    ),
    "no host, for load": (three(dict.fromkeys("abc", 0.4)), "empty", "stopped", {"reason": "load"}),
    "no host, for memory": (three(LIGHT, 10, {"memory": 6}), "empty", "stopped", {"reason": "limit"}),
    "no host, for failover": (three(LIGHT, 10, {"memory": 4}), "empty", "stopped", {"reason": "failover"}),
    "no host, for a rule": (three(LIGHT, 16, {"apart": "p"}), "empty", "stopped", {"reason": "rule"}),
    "no host, for moves": (
        repair(CALM, max_moves=1, failover=False, **FEWER),
        "empty",
        "stopped",
        {"reason": "moves"},
    ),
    "first rung failed": (
        changing(CALM, slice(100, None), {"a": 0.5, "c": 0.5}, failover=False, **FEWER),
        "rejected",
        "stopped",
        {"reason": "test"},
    ),
    "newest loads": (
        changing(CROWDED, slice(180, None), {"a": 0.4, "b": 0.4, "c": 0.4, "d": 0.4}, candidate=MOVED),
        "rejected",
        "kept",
        {"newest": ("J", "V", "R", "S", "raw")},
    ),
}


@pytest.mark.parametrize("way", WAYS)
def test_all_three_give_the_same_reason(way, tmp_path, capsys):
    make, outcome, code, fields = WAYS[way]
    make(tmp_path)
    result = studies.run_in(tmp_path, resume=True)
    assert result.outcomes == {outcome: 1}
    assert result.findings[0].startswith("NECESSARY MOVES: " if result.moves else "KEPT: ")
    advised = " ".join(result.advice)
    assert not ("longer" in advised and (code == "capacity" or "would not help" in advised))
    said = coded([*result.findings, *result.advice])
    assert fields.items() <= said[code].items()
    assert ("certified" in said) == bool(result.enough)  # today's placement may pass a consolidation's test
    for text in told_by_each(tmp_path, capsys):
        assert [
            said for said in (result.findings[0], *result.warnings, *result.advice) if said not in text
        ] == []
        assert result.enough or "Certified" not in text
        assert not re.search("--(no-failover|overcommit|budget|ceiling)", text)


def test_every_outcome_has_its_words_and_its_case():
    """No honest run is `unresolved`: that takes a margin within 2^-4096 of a lattice point."""
    assert set(RECORDED) <= set(OUTCOMES)
    assert set(RECORDED) - {outcome for _, outcome, *_ in WAYS.values()} == {"released", "unresolved"}
