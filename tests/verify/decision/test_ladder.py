"""A consolidation in each of its endings, and the forgeries that need more than one honest ledger."""

import numpy as np
import pytest

import cara_audit
from cara_audit.ledger import keys
from tests import studies
from tests.verify.decision.ladders import (
    HOSTS,
    STEPS,
    VMS,
    consolidated,
    decide,
    history,
    ladder,
    register_again,
)
from tests.verify.forger import Forgery


def failed(verdict):
    return {check.id for check in verdict.checks if check.status == "failed"}


def results(f):
    return f.find("decision").body["rungs"]


def made(folder, **arguments):
    """An honest consolidation, ready to edit."""
    ledger = consolidated(folder, **arguments).ledger
    assert cara_audit.verify(ledger).verdict == "verified"
    return Forgery.read(ledger, keys.load_private(folder / "signer.key"))


def outcome(f):
    return f.find("decision").body["policies"]["cara"]["outcome"]


def test_a_third_reading_of_the_page_decides_alike(honest, judge):
    f = honest("consolidated")
    recorded = [item.written() for item in f.items]
    decide(f)
    verdict = judge(f)
    assert [item.written() for item in f.items] == recorded
    assert [test["passes"] for test in results(f)] == [True, True, False] and len(ladder(f)["rungs"]) == 4
    passed = {check.id for check in verdict.checks if check.status == "passed"}
    assert passed >= {"ladder", "stopping", "hot", "plans", "wealth", "blocks", "failover", "rules", "moves"}


@pytest.mark.parametrize(
    ("loads", "ending", "tested"),
    [
        (history(late=0.1), "released", 4),
        (history(late=0.3), "rejected", 1),
        (history(early=0.33), "empty", 0),
    ],
    ids=["every rung passes", "none passes", "no rung"],
)
def test_each_ending_verifies_and_cannot_be_called_another(loads, ending, tested, tmp_path, judge):
    f = made(tmp_path, loads=loads)
    assert (outcome(f), len(results(f))) == (ending, tested)
    f.find("decision").body["policies"]["cara"]["outcome"] = (
        "rejected" if ending == "released" else "released"
    )
    f.repair_analysis()
    assert failed(judge(f)) == {"terminal"}


def test_a_drain_is_the_first_rung(tmp_path):
    f = made(tmp_path, drain="host-7", loads=history(late=0.22))
    assert ladder(f)["rungs"][0]["action"] == f.find("incumbent").body["action"]
    assert len(f.find("decision").body["actions"]) == len(results(f))


def test_a_hot_host_alone_fails_a_rung_and_only_a_replay_finds_it_hidden(tmp_path, honest, judge):
    """One host of seven is overloaded in one step of five, which is under half of a budget of 6 %."""
    first = ladder(honest("consolidated"))["rungs"][0]["action"]
    crowded = max(first, key=first.count)
    loads = history(late=0.1)
    loads[np.ix_(np.array(first) == crowded, range(STEPS // 2, STEPS, 5))] = 0.3
    f = made(tmp_path, loads=loads, budget="6%")
    (test,) = results(f)
    assert (test["bet_passes"], test["block_passes"], test["hot"]) == (True, True, [crowded])
    decide(f, hide_hot=True)
    assert outcome(f) == "released" and failed(judge(f)) == {"hot"}
    quick = judge(f, quick=True)
    assert not failed(quick) and next(c.status for c in quick.checks if c.id == "hot") == "not_checked"


def test_a_host_that_is_as_bad_today_is_not_hot(tmp_path):
    loads = history(late=0.1)
    loads[0, STEPS // 2 :: 5] = 1.1  # the pinned VM
    f = made(tmp_path, loads=loads, budget="6%")
    assert results(f)[0]["overloads"] == 40 and results(f)[0]["hot"] == []


def test_a_history_passed_off_as_scenes_is_said_to_have_escaped_the_block_test(tmp_path):
    loads = history(late=0.1)
    loads[:, 360:366] += 0.2
    assert outcome(made(tmp_path, loads=loads)) == "rejected"
    rows = (f"{k},{vm},0,{loads[row, k]}\n" for k in range(STEPS) for row, vm in enumerate(VMS))
    (tmp_path / "scenes.csv").write_text("scene,vm,time,load\n" + "".join(rows))
    files = {"scenes": tmp_path / "scenes.csv", "placement": tmp_path / "placement.csv", "hosts": HOSTS}
    result = studies.run_in(tmp_path / "scenes", **files, consolidate=True, budget="5%")
    assert result.freed and "would fail the block test" in " ".join(cara_audit.verify(result.ledger).warnings)


def test_a_candidate_is_the_one_rung(tmp_path, honest, judge):
    rungs = ladder(honest("consolidated"))["rungs"]
    f = made(
        tmp_path, candidate={vm: f"host-{host}" for vm, host in zip(VMS, rungs[0]["action"], strict=True)}
    )
    other = f.copy()
    ladder(other)["stop"]["reason"] = "load"
    assert failed(judge(other)) == {"ladder"}
    ladder(f)["rungs"].append(rungs[1])
    decide(f)
    assert failed(judge(f)) == {"ladder"}


def test_a_recovery_shows_what_it_withheld(tmp_path):
    result = studies.interrupted(tmp_path, lambda folder: consolidated(folder, {"interrupted": "recover"}))
    verdict = cara_audit.verify(result.ledger).to_json()
    assert (verdict["verdict"], verdict["outcomes"]) == ("verified", {"recovered": 1})
    assert verdict["withheld"] == [{"cell": "fleet", "policy": "cara", "outcome": "released"}]


@pytest.mark.parametrize(
    ("committed", "shown", "budget"),
    [(slice(4), slice(1, 4), "0.05"), (slice(1), slice(2), "0.05"), (slice(4), slice(4), "0.06")],
    ids=["rung dropped", "rung added", "budget raised"],
)
def test_a_ladder_rewritten_with_its_decision_fails_against_a_checkpoint(
    committed, shown, budget, honest, judge
):
    """Such a ledger agrees with itself. Only a note from before the bank opened shows the change."""
    f = honest("consolidated")
    rungs = ladder(f)["rungs"]
    ladder(f).update(rungs=rungs[committed], stop={"reason": "load", "host": None, "limit": None})
    checkpoint = f.checkpoint(f.items.index(f.find("commit")) + 1)
    ladder(f).update(rungs=rungs[shown], budget=budget)
    register_again(f, budget=budget)
    decide(f)
    assert judge(f).verdict == "verified"
    assert failed(judge(f, checkpoint=checkpoint)) == {"checkpoint"}


def test_a_ladder_rewritten_with_its_decision_fails_against_a_witness(tmp_path, judge):
    consolidated(tmp_path, witness=keys.public_path(studies.key_in(tmp_path, "witness.key")))
    ledger = studies.run_in(tmp_path, resume=True, cosignature=studies.cosign(tmp_path)).ledger
    f = Forgery.read(ledger, keys.load_private(tmp_path / "signer.key"))
    assert judge(f).witnessed
    del ladder(f)["rungs"][0]
    decide(f)
    assert failed(judge(f)) == {"witness"}
