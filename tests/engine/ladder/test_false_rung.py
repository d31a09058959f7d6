"""A rung that is truly just over its budget is rarely released. The benchmark does this 1,000 times."""

import pytest

from benchmarks.false_rung import CASES, LAWS, releases
from cara_audit.engine.ladder import conditions

SLOW = LAWS[3]  # its memory is longer than the block test assumes
TRIALS = 100
MOST = 10  # at a true rate of 5 %, more of 100 has a chance near 1 %


@pytest.mark.parametrize("law", LAWS[:3], ids=lambda law: law.name)
def test_load_that_soon_forgets_its_past_gives_no_false_release(law):
    assert releases(law, 10, **CASES["6 hosts"]) == releases(law, 10, **CASES["6, one lost"]) == 0
    assert releases(law, 5, hosts=6, losing=True, room=1.25) == 5


@pytest.mark.parametrize("case", ["6 hosts", "6, one lost"])
def test_it_is_released_at_most_one_time_in_twenty(case):
    assert releases(SLOW, TRIALS, **CASES[case]) <= MOST


def test_on_six_hosts_that_takes_the_reserve(monkeypatch):
    monkeypatch.setattr(conditions, "RESERVE", conditions.NO_RESERVE)
    assert releases(SLOW, TRIALS, **CASES["6 hosts"]) > MOST


def test_bursts_that_are_rarer_than_the_test_period_go_unseen():
    assert releases(LAWS[-1], 10, **CASES["6 hosts"]) >= 5
