"""Every forgery of the catalogue fails its own check."""

import pytest

from tests.verify.catalog import OF_A_FLEET, TIME, cases, recover
from tests.verify.decision.forgeries import (
    evaluation_rows_edited_with_the_tables,
    swap_two_moves,
    veto_left_out,
)
from tests.verify.forger import Item
from tests.verify.search.forgeries import release_relabelled_as_a_cap


@pytest.mark.parametrize("case", cases(), ids=lambda case: case.name)
def test_forgery(case, honest, judge):
    f = honest(case.ledger)
    case.edit(f)
    verdict = judge(f)
    failed = {check.id: check.failures[0] for check in verdict.checks if check.status == "failed"}
    assert (verdict.verdict, verdict.exit_code, verdict.results_digest) == ("failed", 1, None)
    assert case.checks == set(failed) if case.only else case.checks <= set(failed), failed
    assert any(case.says in failed[check].found for check in case.checks), failed


def test_every_check_of_a_fleet_has_a_forgery():
    assert {*OF_A_FLEET, "later", "start", "sequence"} <= {check for case in cases() for check in case.checks}


def test_any_legal_order_of_moves_will_do(honest, judge):
    f = honest("ruled")
    swap_two_moves(f)
    assert judge(f, quick=True).verdict == "verified"


def test_a_quick_check_replays_the_veto(honest, judge):
    f = honest("vetoed")
    veto_left_out(f)
    assert "newest" in {check.id for check in judge(f, quick=True).checks if check.failed}


def test_a_recovery_withholds_no_release_that_would_be_vetoed(honest, judge):
    f = honest("vetoed")
    f.settings["interrupted"] = "recover"
    f.repair_study()
    f.put(Item("resume", {"time": TIME}), before=f.opening("fleet/evaluation"))
    recover(f, "fleet")
    assert [x["outcome"] for x in judge(f, quick=True).to_json()["withheld"]] == ["rejected"]


def test_a_staged_recovery_is_counted_and_its_test_computed(honest, judge):
    """No record can tell a crash from a decision thrown away, so the verdict must show it."""
    f = honest("synthetic")
    f.settings["interrupted"] = "recover"
    f.repair_study()
    cell = f.cell_where("released")
    tested = {
        name: t["outcome"] for name, t in f.find("decision", cell).body["policies"].items() if t["test"]
    }
    opening, last = f.opening(f"{cell}/certification"), f.every("decision")[-1]
    decision = f.find("decision", cell)
    if decision is not last:
        f.put(decision, after=last)
    f.put(opening, before=decision)
    f.put(Item("resume", {"time": TIME}), after=opening)
    recover(f, cell)
    verdict = judge(f)
    assert verdict.verdict == "verified"
    assert [count for claim, count in verdict.not_recomputed.items() if "recover" in claim] == [1]
    assert {(x["cell"], x["policy"]): x["outcome"] for x in verdict.to_json()["withheld"]} == {
        (cell, name): outcome for name, outcome in tested.items()
    }
    assert f"({cell!r}). Computed now from the opened bank, it would have released" in " ".join(
        verdict.warnings
    )


@pytest.mark.parametrize("edit", [evaluation_rows_edited_with_the_tables, release_relabelled_as_a_cap])
def test_a_quick_check_says_what_it_missed(edit, honest, judge):
    f = honest("synthetic")
    edit(f)
    verdict = judge(f, quick=True)
    assert (verdict.verdict, verdict.depth) == ("verified", "quick")
    assert {c.status for c in verdict.checks if c.id in ("replay", "work")} == {"not_checked"}
    assert any("quick" in sentence for sentence in verdict.rests_on)
