import math
from fractions import Fraction

import numpy as np
import pytest

from cara_audit.inputs.options import ReadOptions
from tests.inputs.fleets import as_loads, load, refusal, series, write

ONES = "vm,time,load\n" + "".join(f"a,{step},1\n" for step in range(5))
DATED = "vm,time,load\n" + "".join(f"a,2024-01-01 0{hour}:00:02,1\n" for hour in range(1, 5))


def capacities(fleet):
    return (2**44 / fleet.loads[0]).tolist()


def test_a_load_is_the_floor_of_the_rounded_quotient(tmp_path):
    loads = [0.1, 0.2, 0.7, 0.3, 1e-300, 4500.0]
    content = "vm,time,load\n" + "".join(f"a,{step},{load}\n" for step, load in enumerate(loads))
    fleet = load(loads=write(tmp_path, content), capacity="0.3")
    assert fleet.loads.dtype == np.int64
    assert fleet.loads.tolist() == [[math.floor(Fraction(load / 0.3) * 2**44) for load in loads]]
    assert (fleet.horizon, fleet.notes[-1]) == (4, "The horizon is 4 steps, the default (see --horizon).")


@pytest.mark.parametrize("given", ["2.0,4.0", "2, 4", [2, 4], np.array([2.0, 4.0])], ids=str)
def test_a_list_repeats_in_every_window(tmp_path, given):
    assert capacities(as_loads(tmp_path, ONES, capacity=given, horizon=2)) == [2, 4, 2, 4, 2]


@pytest.mark.parametrize(
    "given", [0, -1, "nan", math.inf, "1e999", True, [], [1, 0], ["1"], 10**400], ids=type
)
def test_a_capacity_is_finite_and_positive(tmp_path, given):
    assert "finite, positive" in refusal(tmp_path, ONES, capacity=given)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("1,5", "write 1.5 for one value, or 1.0,5.0 for two"),
        ("45,000", "write 45000 or 45.000"),
        ("1,2,3", "has 3 values, but the horizon has 2 steps"),
        ("2 GHz", "not a number, a comma list or a file"),
        (None, "no capacity column"),
    ],
)
def test_unclear_capacities(tmp_path, given, cause):
    assert cause in refusal(tmp_path, ONES, capacity=given, horizon=2)


def test_a_file_with_the_times_of_the_horizon(tmp_path):
    path = write(tmp_path, "time;capacity\n2;4\n1;0,5\n", "capacity.csv")
    assert capacities(as_loads(tmp_path, DATED, capacity=str(path), horizon=2)) == [0.5, 4, 0.5, 4]
    assert "times 0 to 3" in refusal(tmp_path, DATED, capacity=path, horizon=4)


def test_a_file_on_the_clock_of_the_loads_is_only_carried_forward(tmp_path):
    rows = (
        "time,capacity\n2023-01-01,16\n2023-12-01,2\n2024-01-01 02:30,4\n2024-01-01 04:00,8\n2025-01-01,1\n"
    )
    path = write(tmp_path, rows, "capacity.csv")
    assert "--gaps previous" in refusal(tmp_path, DATED, capacity=path)
    assert capacities(as_loads(tmp_path, DATED, capacity=path, gaps="previous")) == [2, 2, 4, 8]
    write(tmp_path, "time,capacity\n2024-01-01 03:00,4\n", "capacity.csv")
    assert "nor any earlier" in refusal(tmp_path, DATED, capacity=path, gaps="previous")


def test_a_column_stays_aligned_when_steps_are_trimmed(tmp_path):
    content = "time,a,b,capacity\n0,1,,2\n1,1,1,4\n2,1,1,8\n"
    assert capacities(as_loads(tmp_path, content, capacity=None, partial="trim")) == [4, 8]
    fleet = as_loads(tmp_path, content, capacity=2, partial="trim")
    assert (fleet.vms, capacities(fleet)) == (("a", "b"), [2, 2])
    assert "The capacity column is ignored, since a capacity is given." in fleet.notes


def test_a_column_may_differ_between_scenes_but_not_between_vms(tmp_path):
    content = "scene,vm,time,load,capacity\n0,a,0,1,2\n1,a,0,1,4\n0,b,0,1,2\n1,b,0,1,4\n"
    options = {"kind": "scenes", "capacity": None}
    assert capacities(as_loads(tmp_path, content, **options)) == [2, 4]
    assert "line 3: the capacity is 4 here and 8" in refusal(tmp_path, content[:-2] + "8\n", **options)
    assert "line 5: the capacity is 0" in refusal(tmp_path, content[:-2] + "0\n", **options)


def test_the_limit_on_a_window_is_exact(tmp_path):
    def table(last):
        return f"time,a,b\n0,65536,65536\n1,131071,{last!r}\n"

    fleet = as_loads(tmp_path, table(1 - 2**-44), capacity=1, horizon=2)
    assert sum(fleet.loads.ravel().tolist()) == 2**62 - 1
    for last in (1, 1e308):
        assert "262,144 host capacities" in refusal(tmp_path, table(last), capacity=1, horizon=2)


def test_limits_on_size(tmp_path):
    rows = [f"v{vm},0,1\n" for vm in range(16385)]
    assert len(as_loads(tmp_path, "vm,time,load\n" + "".join(rows[:-1])).vms) == 16384
    assert "more than 16,384 VMs" in refusal(tmp_path, "vm,time,load\n" + "".join(rows))
    long = "vm,time,load\n" + "".join(rows[:-1]) + series(range(1, 8193), "v0", "")
    assert "the limit here is 8,192 steps" in refusal(tmp_path, long, partial="zero", counter=False)
    assert "from 1 to 1,024" in refusal(tmp_path, ONES, horizon=1025)
    assert "fewer than the horizon" in refusal(tmp_path, ONES, horizon=6)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("vm,time,mem_used\na,0,30\n", {"load_column": "3"}),
        ("vm,time,metric,value\na,0,cpu,2000\na,0,mem.consumed,30\n", {"where": "metric=mem*"}),
    ],
    ids=["header", "metric"],
)
def test_loads_that_are_called_memory_take_no_cpu_capacity(tmp_path, content, options):
    hosts = {"x": {"capacity": 64000, "memory": 128}}
    files = {"loads": write(tmp_path, content), "placement": {"a": "x"}, "hosts": hosts}
    assert load(ReadOptions(**options), **files, horizon=1).capacity == 128
