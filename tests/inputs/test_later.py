import json
import random
from datetime import UTC, datetime

import pytest

from cara_audit.errors import InputError
from cara_audit.inputs.later import ahead_steps, read_later
from cara_audit.inputs.options import ReadOptions
from cara_audit.options import flag_of
from cara_audit.protocol.fleet import Stamps, Supplied
from tests.inputs.fleets import CAPACITY, read, values, write

START, STEP = 1700000100, 300


def load(vm, step):
    return 10 * "abcdefg".index(vm[0].lower()) + 3 + step * 7 % 5


def text(steps, vms="ab", cell=load, time=lambda vm, step: START + STEP * step, header="vm,time,load"):
    return (
        header + "\n" + "".join(f"{vm},{time(vm, step)},{cell(vm, step)}\n" for vm in vms for step in steps)
    )


def expected(steps, vms="ab"):
    return [[load(vm, step) for step in steps] for vm in vms]


def later(folder, content, first=10, needed=4, history=None, given=None, **options):
    fleet = read(folder, history or text(range(8)), **options)
    return read_later(write(folder, content, "later.csv"), given, fleet, first, needed)


def refusal(folder, content, **more):
    with pytest.raises(InputError) as caught:
        later(folder, content, **more)
    return caught.value


def cause(folder, content, **more):
    error = refusal(folder, content, **more)
    return error.code, *error.fields.values()


def test_the_history_has_stamps_and_rules_that_hold_no_path(tmp_path):
    sizes = write(tmp_path, "vm,size\na,2\nb,4\n", "sizes.csv")
    fleet = read(tmp_path, text(range(8)), share_of=sizes, percent=True, gaps="previous")
    assert fleet.stamps == Stamps("instant", START * 10**6, STEP * 10**6)
    assert (
        fleet.reading
        == '{"capacity":[16384.0],"options":{"gaps":"previous","percent":true},"sizes":[2.0,4.0]}'
    )
    sizes.unlink()
    found = read_later(write(tmp_path, text(range(8, 10), cell=lambda *_: 50)), None, fleet, 8, 2)
    assert values(found) == [[1, 1], [2, 2]]


def test_all_steps_from_the_first_are_returned(tmp_path):
    found = later(tmp_path, text(range(16)))
    assert values(found) == expected(range(10, 16))
    assert found.notes[0].startswith("Read 2 VMs over 6 steps of 5 min, from 2023-11-14 23:05:00 UTC")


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
    ("content", "expected"),
    [
        (text(range(8)), ("span", "all")),
        (text(range(10, 13)), ("span", "end")),
        (text(range(10, 13)) + text([13], cell=lambda *_: "")[13:], ("span", "end")),
        (text(range(12, 20)), ("span", "start")),
        (text(range(10, 14), "cd"), ("other-vms",)),
        (text(range(10, 30, 2)), ("step",)),
        (text(range(50, 90), time=lambda _, step: START + 60 * step), ("step",)),
        (text(range(10, 14), time=lambda _, step: step), ("clock",)),
        (text(range(10, 14), header="vm,time,load (MHz)"), ("units", "MHz", None)),
        (text(range(10, 14), cell=lambda vm, step: 1000 * load(vm, step)), ("scale",)),
        (text(range(10, 14), cell=lambda *_: -1), ("negatives", 8)),
    ],
    ids=lambda value: "" if isinstance(value, str) else value[0],
)
def test_what_is_missing_is_named_and_no_option_is_advised(tmp_path, content, expected, rules):
    error = refusal(tmp_path, content, **rules)
    assert (error.code, *error.fields.values()) == expected
    assert "--" not in str(error).replace(str(tmp_path), "")


@pytest.mark.parametrize(
    ("steps", "expected"), [(range(11, 14), ("span", "start")), (range(10, 13), ("too-many-gone", ("b",)))]
)
@pytest.mark.parametrize(
    "rules", [{"gaps": "previous"}, {"gaps": "drop", "partial": "drop"}, {"partial": "trim"}]
)
def test_no_rule_fills_or_drops_the_ends_of_one_vm(tmp_path, steps, expected, rules):
    content = text(range(10, 14), "a") + text(steps, "b")[13:]
    assert cause(tmp_path, content, **rules) == expected


def test_a_vm_may_be_absent_only_if_the_rule_was_registered(tmp_path):
    content = text(range(10, 14), "ab") + text([10, 11], "c")[13:]
    found = later(tmp_path, content, history=text(range(8), "abc"), partial="zero")
    assert values(found)[2] == [load("c", 10), load("c", 11), 0, 0]
    mostly_gone = text(range(10, 14), "a") + text([10, 11], "bc")[13:]
    assert (
        refusal(tmp_path, mostly_gone, history=text(range(8), "abc"), partial="zero").code == "too-many-gone"
    )


def test_gaps_inside_follow_the_registered_rule(tmp_path):
    content = text(range(10, 16), "a") + text([10, 11, 13, 14], "b")[13:]
    assert values(later(tmp_path, content, gaps="previous"))[1] == [
        load("b", t) for t in (10, 11, 11, 13, 14)
    ]
    for rule in ("refuse", "drop"):
        assert cause(tmp_path, content, gaps=rule) == ("gaps", 1)
    hollow = text([10, 11, 12, 38, 39])
    assert cause(tmp_path, hollow, needed=30, gaps="previous") == ("span", "most")


SIX = text(range(8), "abcdef")
UNIT = 2**44 // CAPACITY


def rows(steps, vms, **more):
    return text(steps, vms, **more).partition("\n")[2]


@pytest.mark.parametrize(
    "rules", [{}, {"gaps": "previous"}, {"partial": "zero"}, {"partial": "drop", "gaps": "drop"}]
)
def test_with_no_placement_vms_that_have_gone_are_filled_in_and_new_ones_are_spread(tmp_path, rules):
    content = text([10, 11], "b") + rows(range(12, 20), "g") + rows(range(10, 20), "adef")
    found = later(tmp_path, content, needed=6, history=SIX, **rules)
    new = UNIT * sum(load("g", step) for step in range(12, 16))
    assert found.supply.over(slice(0, 6)) == Supplied((), ("g",), new, 4 + 6)
    assert values(found)[1:3] == [[13, 15] + [0] * 8, [0] * 10]
    totals = [sum(load(vm, step) for vm in "adefg") for step in range(12, 20)]
    assert (found.loads.sum(axis=0) / UNIT)[2:] == pytest.approx(totals)


def test_the_last_column_of_a_wide_table_may_go(tmp_path):
    lines = "".join(f"{START + STEP * t},5,6,7,8,9,{4 if t < 12 else ''}\n" for t in range(10, 16))
    assert later(tmp_path, "time,a,b,c,d,e,f\n" + lines, history=SIX).supply.filled.sum() == 4


def test_a_vm_may_go_after_certification(tmp_path):
    found = later(tmp_path, text(range(10, 15), "a") + rows(range(10, 20), "bcdef"), history=SIX)
    assert (found.loads.shape, found.supply.filled.tolist()) == ((6, 10), [0] * 5 + [1] * 5)


WHOLE = text(range(10, 20), "abcdef").splitlines(keepends=True)
BY_TIME = [WHOLE[0], *sorted(WHOLE[1:], key=lambda line: line.split(",")[1])]


@pytest.mark.parametrize("lines", [WHOLE, BY_TIME], ids=["by VM", "by time"])
def test_a_file_that_is_cut_short_is_no_fleet_that_has_gone(tmp_path, lines):
    fleet = read(tmp_path, SIX)
    for count in range(2, len(lines)):
        if lines is WHOLE and count in (41, 51):  # Cut between two VMs, it is the very file of such a fleet.
            continue
        with pytest.raises(InputError):
            read_later(write(tmp_path, "".join(lines[:count]), "later.csv"), None, fleet, 10, 10)


def test_nor_is_it_where_vms_may_come_and_go(tmp_path):
    assert cause(tmp_path, "".join(WHOLE[:-17]), history=SIX, partial="zero") == ("cut-short", "e")


def test_an_empty_load_shows_that_the_last_vm_has_gone(tmp_path):
    content = "".join(WHOLE[:-7])
    assert cause(tmp_path, content, history=SIX) == ("cut-short", "f")
    assert later(tmp_path, content + f"f,{START + 19 * STEP},\n", history=SIX).supply.filled.sum() == 7


@pytest.mark.parametrize("name", ["B", "b.example.org", "b:9100", "b (old)"])
@pytest.mark.parametrize("step", [10, 12])
def test_a_renamed_vm_has_not_gone(tmp_path, name, step):
    content = text(range(10, step), "b") + rows(range(step, 16), [name]) + rows(range(10, 16), "acdef")
    assert cause(tmp_path, content, history=SIX) == ("renamed", "b", name)


def test_too_many_missing_vms_are_a_wrong_file(tmp_path):
    assert cause(tmp_path, text(range(10, 14), "abcg"), history=SIX) == ("too-many-gone", ("d", "e", "f"))


def test_a_vm_that_the_history_dropped_is_not_new(tmp_path):
    found = later(
        tmp_path, text(range(10, 14), "abc"), history=text(range(8)) + rows([3], "c"), partial="drop"
    )
    assert (values(found), found.supply.strays) == (expected(range(10, 14)), ())


def test_a_new_vm_of_unknown_size_has_the_mean_size(tmp_path):
    sizes = write(tmp_path, "vm,size\na,2\nb,4\n", "sizes.csv")
    half = {"cell": lambda *_: 0.5}
    content = text(range(10, 14), "abc", **half)
    found = later(tmp_path, content, history=text(range(8), **half), share_of=sizes)
    assert found.supply.spread.tolist() == [3 * UNIT // 2] * 4


@pytest.mark.parametrize("rules", [{"gaps": "previous"}, {"gaps": "zero", "partial": "zero"}])
def test_filled_loads_are_counted(tmp_path, rules):
    content = text([10], "a") + rows([10, 13, 14], "b") + rows(range(10, 15), "cdef")
    found = later(tmp_path, content, history=SIX, **rules)
    assert found.supply.filled.tolist() == [0, 2, 2, 1, 1]


@pytest.mark.parametrize(
    "given", [{"percent": True}, {"gaps": "zero"}, {"missing": ("x",)}, {"share_of": "cpus"}]
)
def test_only_the_registered_options_may_be_given_again(tmp_path, given):
    rules = {"gaps": "previous", "missing": ("x", "y")}
    content = text(range(10, 14))
    assert cause(tmp_path, content, given=ReadOptions(**given), **rules) == (
        "changed-reading",
        flag_of(*given),
    )
    again = ReadOptions(gaps="previous", missing=("y", "x"))
    assert values(later(tmp_path, content, given=again, **rules)) == expected(range(10, 14))


def test_another_prefix_is_converted_to_the_historys_unit(tmp_path):
    history = text(range(8), cell=lambda *_: "2500 MHz")
    assert (
        values(later(tmp_path, text(range(10, 14), cell=lambda *_: "2 GHz"), history=history))[0]
        == [2000] * 4
    )
    assert cause(tmp_path, text(range(10, 14), cell=lambda *_: 2500), history=history) == (
        "units",
        None,
        "MHz",
    )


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
    assert cause(tmp_path, counts(range(10, 20)), **given) == ("span", "start")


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


def test_a_poller_whose_pace_drifts_keeps_the_historys_step(tmp_path):
    history = text(range(40), time=lambda _, step: START + 310 * step)
    content = text(range(40, 60), time=lambda _, step: START + 310 * 40 + 312 * (step - 40))
    assert values(later(tmp_path, content, 40, 20, history)) == expected(range(40, 60))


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
    ("length", "kind"),
    [*((text, "wall") for text in ("0d", "soon", "1.5", "7min", "999999w")), ("7d", "step")],
)
def test_unclear_lengths(length, kind):
    with pytest.raises(InputError) as caught:
        ahead_steps(length, Stamps(kind, 0, 300 * 10**6))
    assert (caught.value.code, caught.value.fields) == ("bad-option", {"option": "--ahead"})
