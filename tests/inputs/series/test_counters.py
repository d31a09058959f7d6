from itertools import accumulate

import pytest

from tests.inputs.fleets import read, refusal, values
from tests.inputs.shapes import answer

RATES = [3, 5, 2, 4, 4, 6, 2, 1, 5, 3] * 2


def counts(rates=RATES, start=90000):
    return list(accumulate((300 * rate for rate in rates), initial=start))


def test_series_that_only_rise_are_refused_with_the_remedy(tmp_path):
    content = answer([({"vm": "a"}, counts()), ({"vm": "idle"}, [7] * 21)])
    assert "use --counter" in refusal(tmp_path, content)
    fleet = read(tmp_path, content, counter=True)
    assert values(fleet) == [RATES, [0] * 20]
    assert "from 2023-11-14 22:20:00 UTC" in fleet.notes[0]  # A rate is known at the end of its interval.
    assert values(read(tmp_path, content, counter=False))[0] == counts()


def test_a_reset_counts_from_zero(tmp_path):
    content = answer([({"vm": "a"}, counts(RATES[:10]) + counts(RATES[10:], 0)[1:])])
    assert "use --counter" in refusal(tmp_path, content)
    fleet = read(tmp_path, content, counter=True)
    assert values(fleet) == [RATES]
    assert "Counter resets, each counted from zero: 1." in fleet.notes


def test_a_small_step_back_is_a_gap_and_no_surge(tmp_path):
    content = answer([({"vm": "a"}, [90000, 90600, 91500, 91400, 92000])])
    assert "--gaps previous" in refusal(tmp_path, content, counter=True)
    assert values(read(tmp_path, content, counter=True, gaps="previous")) == [[2, 3, 3, 2]]


def test_the_rate_is_over_the_time_that_really_passed(tmp_path):
    content = "vm,time,load\na,1700000600,1800\na,1700000000,0\na,1700000290,580\na,1700000290,580\n"
    assert values(read(tmp_path, content, counter=True, step="5min")) == [[2, pytest.approx(1220 / 310)]]


def test_each_part_is_a_counter_of_its_own(tmp_path):
    content = answer([({"vm": "a", "vcpu": "0"}, counts()), ({"vm": "a", "vcpu": "1"}, counts(start=0))])
    assert refusal(tmp_path, content).endswith("These options read it: --repeats sum --counter")
    assert values(read(tmp_path, content, counter=True, repeats="sum")) == [[2 * rate for rate in RATES]]


def test_another_host_counts_from_elsewhere(tmp_path):
    rows = [("x", 0), ("x", 600), ("y", 500000), ("y", 500900), ("y", 501200)]
    content = "vm,host,time,load\n" + "".join(
        f"a,{h},{1700000000 + 300 * t},{x}\n" for t, (h, x) in enumerate(rows)
    )
    assert values(read(tmp_path, content, counter=True, gaps="previous")) == [[2, 2, 3, 1]]


def test_a_name_can_give_away_a_short_or_even_counter(tmp_path):
    assert "--counter" in refusal(
        tmp_path, answer([({"__name__": "cpu_seconds_total", "vm": "a"}, [3, 4, 5])])
    )
    assert "--counter" in refusal(tmp_path, answer([({"vm": "a"}, counts([2] * 20))]))


def test_loads_are_no_counters(tmp_path):
    content = answer([({"vm": "a"}, RATES)])
    assert read(tmp_path, content).warnings == ()
    assert "they are no counters" in refusal(tmp_path, content, counter=True)


def test_a_rate_needs_seconds(tmp_path):
    content = "time,a,b\n0,0,0\n60,120,30\n"
    assert "--time-unit s" in refusal(tmp_path, content, counter=True)
    assert values(read(tmp_path, content, counter=True, time_unit="s")) == [[2], [0.5]]
