import json
import random
from datetime import UTC, datetime

import pytest

from cara_audit.errors import InputError
from cara_audit.inputs.later import ahead_steps, read_later
from cara_audit.protocol.fleet import Stamps
from tests.inputs.fleets import read, values, write

START, STEP = 1700000100, 300


def load(vm, step):
    return 10 * "abcd".index(vm) + 3 + step * 7 % 5


def text(steps, vms="ab", cell=load, time=lambda vm, step: START + STEP * step, header="vm,time,load"):
    return (
        header + "\n" + "".join(f"{vm},{time(vm, step)},{cell(vm, step)}\n" for vm in vms for step in steps)
    )


def expected(steps, vms="ab"):
    return [[load(vm, step) for step in steps] for vm in vms]


def later(folder, content, first=10, needed=4, history=None, **options):
    fleet = read(folder, history or text(range(8)), **options)
    return read_later(write(folder, content, "later.csv"), fleet, first, needed)


def refusal(folder, content, **more):
    with pytest.raises(InputError) as caught:
        later(folder, content, **more)
    return str(caught.value)


def test_the_history_has_stamps_and_rules_that_hold_no_path(tmp_path):
    sizes = write(tmp_path, "vm,size\na,2\nb,4\n", "sizes.csv")
    fleet = read(tmp_path, text(range(8)), share_of=sizes, percent=True, gaps="previous")
    assert fleet.stamps == Stamps("instant", START * 10**6, STEP * 10**6)
    assert (
        fleet.reading
        == '{"capacity":[16384.0],"options":{"gaps":"previous","percent":true},"sizes":[2.0,4.0]}'
    )
    sizes.unlink()
    found = read_later(write(tmp_path, text(range(8, 10), cell=lambda *_: 50)), fleet, 8, 2)
    assert values(found) == [[1, 1], [2, 2]]


def test_all_steps_from_the_first_are_returned(tmp_path):
    found = later(tmp_path, text(range(16)))
    assert values(found) == expected(range(10, 16))
    assert found.notes[0].startswith("Read 2 VMs over 6 later steps of 5 min, from 2023-11-14 23:05:00 UTC")


@pytest.mark.parametrize("flaw", ["a,{t},oops", "a,{t},-4", "a,{t},77", "gone,{t},1", "a,1,5"])
def test_flaws_before_the_first_step_do_not_matter(tmp_path, flaw):
    content = (
        text([2, 9, 10, 11, 12, 13]) + flaw.format(t=START + 9 * STEP).replace(",1,", ",1600000000,") + "\n"
    )
    assert values(later(tmp_path, content)) == expected(range(10, 14))


def test_flaws_before_the_first_step_of_a_wide_table(tmp_path):
    rows = "".join(f"{START + STEP * t},{'#REF!' if t < 10 else 5},7\n" for t in range(8, 14))
    assert values(later(tmp_path, "time,a,b\n" + rows)) == [[5] * 4, [7] * 4]


@pytest.mark.parametrize(
    "rules", [{}, {"gaps": "previous", "partial": "zero"}, {"gaps": "zero", "partial": "trim"}]
)
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            text(range(8)),
            "too early: Certification needs the 4 steps from 2023-11-14 23:05:00 UTC to 2023-11-14 23:20",
        ),
        (text(range(10, 13)), "it ends at 2023-11-14 23:15:00 UTC, and lacks the last 1"),
        (text(range(10, 13)) + text([13], cell=lambda *_: "")[13:], "lacks the last 1"),
        (text(range(12, 20)), "it starts too late, at 2023-11-14 23:15:00 UTC, and lacks the first 2"),
        (text(range(10, 14), "a"), "no later loads for 1 VM of the 2 that were committed: 'b'"),
        (text(range(10, 14), "ac"), "'b'; it has 'c', which the history does not"),
        (text(range(10, 14), "abc"), "loads for 'c', which the committed placement does not hold"),
        (text(range(10, 30, 2)), "samples are 10 min apart, and the history's step is 5 min"),
        (text(range(50, 90), time=lambda _, step: START + 60 * step), "samples are 1 min apart"),
        (text(range(10, 14), time=lambda _, step: step), "its times are step numbers"),
        (
            text(range(10, 14), header="vm,time,load (MHz)"),
            "its loads are in MHz, and those of the history state no",
        ),
        (text(range(10, 14), cell=lambda vm, step: 1000 * load(vm, step)), "they seem to be in another unit"),
        (text(range(10, 14), cell=lambda *_: -1), "is negative (8 in all); the rules for reading were fixed"),
    ],
    ids=lambda value: "" if "\n" in value else value[:24],
)
def test_what_is_missing_is_named(tmp_path, content, cause, rules):
    assert cause in refusal(tmp_path, content, **rules)


@pytest.mark.parametrize(
    ("steps", "cause"), [(range(11, 14), "starts too late"), (range(10, 13), "ends too soon")]
)
@pytest.mark.parametrize(
    "rules", [{"gaps": "previous"}, {"gaps": "drop", "partial": "drop"}, {"partial": "trim"}]
)
def test_no_rule_fills_or_drops_the_ends_of_one_vm(tmp_path, steps, cause, rules):
    content = text(range(10, 14), "a") + text(steps, "b")[13:]
    assert f"it {cause} for 'b'" in refusal(tmp_path, content, **rules)


def test_a_vm_may_be_absent_only_if_the_rule_was_registered(tmp_path):
    content = text(range(10, 14), "ab") + text([10, 11], "c")[13:]
    found = later(tmp_path, content, history=text(range(8), "abc"), partial="zero")
    assert values(found)[2] == [load("c", 10), load("c", 11), 0, 0]
    mostly_gone = text(range(10, 14), "a") + text([10, 11], "bc")[13:]
    assert "ends too soon" in refusal(tmp_path, mostly_gone, history=text(range(8), "abc"), partial="zero")


def test_gaps_inside_follow_the_registered_rule(tmp_path):
    content = text(range(10, 16), "a") + text([10, 11, 13, 14], "b")[13:]
    assert values(later(tmp_path, content, gaps="previous"))[1] == [
        load("b", t) for t in (10, 11, 11, 13, 14)
    ]
    for rule in ("refuse", "drop"):
        assert "'b' at time 2023-11-14 23:15:00 UTC has no load" in refusal(tmp_path, content, gaps=rule)
    hollow = text([10, 11, 12, 38, 39])
    assert "most steps have no load" in refusal(tmp_path, hollow, needed=30, gaps="previous")


def test_other_vms_are_left_out_only_as_they_were_before(tmp_path):
    content = text(range(10, 14), "abc")
    assert values(later(tmp_path, content, unplaced="drop")) == expected(range(10, 14))
    history = text(range(8)) + text([3], "c")[13:]
    assert values(later(tmp_path, content, history=history, partial="drop")) == expected(range(10, 14))


def test_another_prefix_is_converted_to_the_historys_unit(tmp_path):
    history = text(range(8), cell=lambda *_: "2500 MHz")
    assert (
        values(later(tmp_path, text(range(10, 14), cell=lambda *_: "2 GHz"), history=history))[0]
        == [2000] * 4
    )
    assert "state no unit" in refusal(tmp_path, text(range(10, 14), cell=lambda *_: 2500), history=history)


def test_a_column_of_sizes_is_read_again_or_else_taken_from_the_ledger(tmp_path):
    def shares(steps, size):
        return text(steps, cell=lambda *_: f"0.5,{size}", header="vm,time,cpu,maxcpu")

    given = {"history": shares(range(8), 8), "share_of": "maxcpu"}
    assert values(later(tmp_path, shares(range(10, 14), 16), **given))[0] == [8] * 4
    assert values(later(tmp_path, text(range(10, 14), cell=lambda *_: 0.5), **given))[0] == [4] * 4


def test_a_counter_needs_the_sample_before(tmp_path):
    def counts(steps):
        return text(steps, cell=lambda vm, step: STEP * sum(load(vm, t) for t in range(step + 1)))

    given = {"history": counts(range(9)), "counter": True, "first": 9}
    assert values(later(tmp_path, counts(range(9, 14)), **given)) == expected(range(10, 14))
    assert "starts too late" in refusal(tmp_path, counts(range(10, 20)), **given)


def test_what_the_history_showed_about_dates_still_holds(tmp_path):
    def dated(_, step):
        return datetime.fromtimestamp(1706572800 + 86400 * step, UTC).strftime("%d/%m/%Y")

    found = later(tmp_path, text(range(8, 12), time=dated), first=8, history=text(range(8), time=dated))
    assert values(found) == expected(range(8, 12))


@pytest.mark.parametrize("seed", range(8))
def test_jitter_keeps_every_sample_in_its_step(tmp_path, seed):
    draw = random.Random(seed)

    def jittered(_, step):
        return START + STEP * step + draw.randint(-10, 10)

    found = later(tmp_path, text(range(40, 90), time=jittered), 45, 40, text(range(40), time=jittered))
    assert values(found) == expected(range(45, 90))


def test_a_registered_step_gathers_samples(tmp_path):
    found = later(tmp_path, text(range(8, 12)), first=4, needed=2, step="10min", repeats="max")
    assert values(found)[0] == [max(load("a", t), load("a", t + 1)) for t in (8, 10)]


def test_capacities_by_time_of_the_window_go_on_and_a_file_does_not(tmp_path):
    found = later(tmp_path, text(range(9, 13), cell=lambda *_: 4), first=9, capacity=[2, 4], horizon=2)
    assert (found.loads[0] / 2**44).tolist() == [1, 2, 1, 2]
    path = write(tmp_path, f"time,capacity\n{START},2\n{START + STEP},4\n", "capacity.csv")
    assert read(tmp_path, text(range(8)), capacity=path, gaps="previous").reading is None
    assert json.loads(read(tmp_path, text(range(8))).reading) == {"capacity": [16384]}


@pytest.mark.parametrize(
    ("length", "steps"), [("7d", 2016), ("36h", 432), ("90min", 18), ("2w", 4032), ("1.5 H", 18), ("12", 12)]
)
def test_lengths(length, steps):
    assert ahead_steps(length, Stamps("instant", 0, 300 * 10**6)) == steps


@pytest.mark.parametrize(
    ("length", "kind", "cause"),
    [
        ("0d", "wall", "such as 7d"),
        ("soon", "wall", "such as 7d"),
        ("1.5", "wall", "such as 7d"),
        ("7min", "wall", "no whole number of the history's steps of 5 min"),
        ("7d", "step", "give a number of steps"),
        ("999999w", "wall", "the limit"),
    ],
)
def test_unclear_lengths(length, kind, cause):
    with pytest.raises(InputError, match=cause):
        ahead_steps(length, Stamps(kind, 0, 300 * 10**6))
