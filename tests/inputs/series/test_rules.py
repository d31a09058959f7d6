import itertools

import pytest

from tests.inputs.fleets import read, refusal, values

GAPPY = "time,a,b\n0,1,5\n1,2,\n2,3,NaN\n3,4,8\n"
PARTIAL = "time,a,b,c\n0,1,,9\n1,2,6,9\n2,3,7,9\n3,,8,9\n"
NEGATIVE = "time,a,b\n0,1,5\n1,-1,6\n2,3,7\n"
REPEATED = "vm,time,load\na,0,1\na,1,2\na,1,5\n"


@pytest.mark.parametrize(
    ("content", "place", "option"),
    [
        (GAPPY, "line 3, column 'b': the VM 'b' at time 1 has no load (2 gaps in all)", "--gaps"),
        ("vm,time,load\na,0,1\na,1,1\na,3,1\n", "line 3: the VM 'a' at time 2", "--gaps"),
        (PARTIAL, "line 5, column 'a'", "--partial trim (keeps 2 of 4 steps)"),
        (NEGATIVE, "line 3, column 'a': the load -1 is negative", "--negatives"),
        (
            REPEATED,
            "line 4: the VM 'a' at time 1 has the load 5 here and 2 at loads.csv, line 3",
            "--repeats",
        ),
    ],
)
def test_nothing_is_repaired_unasked(tmp_path, content, place, option):
    message = refusal(tmp_path, content)
    assert place in message
    assert option in message


@pytest.mark.parametrize(
    ("content", "options", "expected", "note"),
    [
        (GAPPY, {"gaps": "previous"}, [[1, 2, 3, 4], [5, 5, 5, 8]], "previous load: 2."),
        (GAPPY, {"gaps": "zero"}, [[1, 2, 3, 4], [5, 0, 0, 8]], "with zero: 2."),
        (GAPPY, {"gaps": "drop"}, [[1, 2, 3, 4]], "'b', so their hosts look less loaded than they are."),
        (PARTIAL, {"partial": "trim"}, [[2, 3], [6, 7], [9, 9]], "all VMs share: 2."),
        (PARTIAL, {"partial": "zero"}, [[1, 2, 3, 0], [0, 6, 7, 8], [9] * 4], "is absent: 2."),
        (PARTIAL, {"partial": "drop"}, [[9] * 4], "'a', 'b', so their hosts look less loaded than they are."),
        (NEGATIVE, {"negatives": "zero"}, [[1, 0, 3], [5, 6, 7]], "read as zero: 1."),
        (NEGATIVE, {"negatives": "gap", "gaps": "previous"}, [[1, 1, 3], [5, 6, 7]], "read as gaps: 1."),
        (REPEATED, {"repeats": "mean"}, [[1, 3.5]], "their mean: 1."),
        (REPEATED, {"repeats": "max"}, [[1, 5]], "their max: 1."),
        ("vm,time,load\na,0,1\na,0,1\na,0,\n", {}, [[1]], "counted once: 1."),
    ],
)
def test_each_rule_is_applied_and_counted(tmp_path, content, options, expected, note):
    fleet = read(tmp_path, content, **options)
    assert values(fleet) == expected
    assert any(line.endswith(note) for line in (*fleet.notes, *fleet.warnings))


def test_the_notes_give_the_span_after_trimming(tmp_path):
    assert read(tmp_path, PARTIAL, partial="trim").notes[0] == "Read 3 VMs over 2 steps, numbered 1 to 2."


def test_a_first_load_is_never_taken_from_a_later_one(tmp_path):
    assert "--partial" in refusal(tmp_path, "time,a,b\n0,,1\n1,2,1\n", gaps="previous")


def test_a_mean_does_not_depend_on_row_order(tmp_path):
    results = set()
    for order in itertools.permutations(["1000.1", "2000.2", "3000.3"]):
        content = "vm,time,load\n" + "".join(f"a,0,{load}\n" for load in order)
        results.add(read(tmp_path, content, capacity=1, repeats="mean").loads.item())
    assert results == {int((1000.1 + 2000.2 + 3000.3) / 3 * 2**44)}


def test_a_rule_that_leaves_nothing_is_refused(tmp_path):
    assert "would leave no VM" in refusal(tmp_path, "time,a,b\n0,1,\n1,,1\n", partial="drop")
    assert "no step has them all" in refusal(tmp_path, "time,a,b\n0,1,\n1,,1\n", partial="trim")


def test_steps_at_the_ends_that_no_vm_has_are_cut_off(tmp_path):
    content = "time,a,b,capacity\n0,,,1\n1,2,3,16384\n2,4,5,16384\n3,,,1\n"
    for partial in ("refuse", "zero"):
        fleet = read(tmp_path, content, capacity=None, partial=partial)
        assert (values(fleet), fleet.stamps.origin) == ([[2, 4], [3, 5]], 10**6)


def test_a_vm_that_is_dropped_is_a_warning(tmp_path):
    assert "--gaps drop leaves out 'b'" in read(tmp_path, GAPPY, gaps="drop").warnings[0]


@pytest.mark.parametrize(("late", "steps", "stand_ins"), [(2, 6, 0), (4, 4, 0), (5, 8, 1)])
def test_with_a_placement_trimming_keeps_half_of_the_history_or_all(tmp_path, late, steps, stand_ins):
    content = "time,a,b\n" + "".join(f"{time},3,{'' if time < late else 4}\n" for time in range(8))
    fleet = read(tmp_path, content, placement={"a": "x", "b": "y"}, partial="trim")
    assert (fleet.loads.shape[1], len(fleet.supply.stand_ins)) == (steps, stand_ins)
