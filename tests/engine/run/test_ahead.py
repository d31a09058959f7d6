"""Certifying on loads that come after the commitment."""

import pytest

import cara_audit
from cara_audit.ledger import keys
from tests import studies
from tests.engine.run.tools import bodies, entries
from tests.studies import START, Simulator


def later(folder, first=800, **simulator):
    return Simulator(**{"scene_count": 200, "seed": 2} | simulator).write_history(
        folder / "later.csv", START + 300 * first
    )


def holds(result):
    verdict, again = (
        cara_audit.verify(result.ledger, workers=1),
        cara_audit.replicate(result.ledger, workers=1),
    )
    return verdict.results_digest == again.results_digest == result.results_digest


def test_it_learns_on_everything_and_waits_for_exactly_the_next_span(tmp_path):
    result = studies.ruled(tmp_path, ahead="1d")
    assert (result.status, result.moves, result.span.steps) == ("awaiting_loads", (), 288)
    assert (result.span.first, result.span.last) == ("2023-11-14T05:33:20Z", "2023-11-15T05:28:20Z")
    assert bodies(result.ledger, "register")[0]["settings"]["learning_scenes"] == 400
    assert studies.run_in(tmp_path, resume=True).status == "awaiting_loads"
    result = studies.run_in(tmp_path, resume=True, later=later(tmp_path, 790))
    assert result.released == 1 and holds(result)
    assert [(body["first"], body["steps"]) for body in bodies(result.ledger, "later")] == [(800, 390)]


def test_loads_that_end_with_the_span_leave_no_evaluation(tmp_path):
    result = studies.ahead(tmp_path, witness=False, scenes=160)
    assert result.released == 1 and result.means == {} and result.certification and holds(result)


def test_a_witnessed_span_starts_after_the_cosignature(tmp_path):
    studies.ruled(tmp_path, ahead=320, witness=keys.public_path(studies.key_in(tmp_path, "witness.key")))
    with pytest.raises(cara_audit.InputError, match="give --cosignature first"):
        studies.run_in(tmp_path, resume=True, later=later(tmp_path))
    assert (
        studies.run_in(tmp_path, resume=True, cosignature=studies.cosign(tmp_path)).status == "awaiting_loads"
    )
    with pytest.raises(cara_audit.InputError):
        studies.run_in(tmp_path, resume=True, later=later(tmp_path))
    result = studies.run_in(tmp_path, resume=True, later=later(tmp_path, scene_count=400))
    assert bodies(result.ledger, "later")[0]["first"] == 1001 and holds(result)


@pytest.mark.parametrize(
    "fault",
    [{"scene_count": 100}, {"first": 0}, {"first": 810}, {"count": 8}],
    ids=["few", "early", "late", "VMs"],
)
def test_wrong_later_loads_are_refused_and_spend_nothing(tmp_path, fault):
    before = entries(studies.ruled(tmp_path, ahead=320).ledger)
    with pytest.raises(cara_audit.InputError, match=r"2023-11-1|vm-8"):
        studies.run_in(tmp_path, resume=True, later=later(tmp_path, **fault), accept=())
    assert entries(tmp_path / "ledger.db") == before
    assert studies.run_in(tmp_path, resume=True, later=later(tmp_path)).released == 1


def test_later_loads_cannot_be_exchanged_after_a_crash(tmp_path):
    studies.ruled(tmp_path, ahead=320)
    assert studies.run_in(tmp_path, resume=True, later=later(tmp_path), pause=True).status == "paused"
    with pytest.raises(cara_audit.InputError, match="already holds other later loads"):
        studies.run_in(tmp_path, resume=True, later=later(tmp_path, seed=3))
    assert holds(studies.interrupted(tmp_path, lambda folder: studies.run_in(folder, resume=True)))


def test_with_nothing_to_certify_there_is_nothing_to_wait_for(tmp_path):
    result = studies.ruled(tmp_path, ahead=320, hosts=None, capacity=5, reading=studies.ABSOLUTE)
    assert (result.status, result.released, result.span) == ("complete", 0, None) and holds(result)


def test_misuse_is_named(tmp_path):
    for run, cause in [
        (lambda: studies.fleet(tmp_path, ahead=320), "goes with --loads"),
        (lambda: studies.ruled(tmp_path, ahead=321), "whole number of windows"),
        (lambda: studies.ruled(tmp_path, later=later(tmp_path)), "give --resume too"),
        (
            lambda: studies.ruled(tmp_path) and studies.run_in(tmp_path, resume=True, later=later(tmp_path)),
            "takes no --later",
        ),
    ]:
        with pytest.raises(cara_audit.InputError, match=cause):
            run()
