"""A rung that is truly just over its budget is rarely released. The benchmark does this 1,000 times."""

import pytest

from benchmarks.false_rung import LAWS, releases

TRIALS = 30


@pytest.mark.parametrize("law", LAWS[:4], ids=lambda law: law.name)
def test_it_is_released_at_most_one_time_in_twenty(law):
    false, safe = releases(law, TRIALS)
    assert false < 6  # at a true rate of 5 %, 6 or more of 30 has a chance below 1 %
    assert safe > TRIALS * 0.9  # so it is that rung's own test that holds the rate down


def test_bursts_that_are_rarer_than_the_test_period_go_unseen():
    assert releases(LAWS[-1], 10, vms=30)[0] >= 5
