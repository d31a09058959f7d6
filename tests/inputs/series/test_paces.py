"""Hourly rows beside five-minute ones."""

import pytest

from tests.inputs.fleets import error, read, refusal, values, write

START = 1700002800


def rows(mark, seconds, first, count):
    return "".join(
        f"{vm},{START + first + seconds * k},{seconds + 200 + k * 7 % 5},{mark}\n"
        for vm in "ab"
        for k in range(count)
    )


def mixed(marks, first):
    return f"vm,time,load,interval\n{rows(marks[0], 300, 0, 48)}{rows(marks[1], 3600, first, 4)}"


@pytest.mark.parametrize("marks", [("300", "3600"), ("1", "2"), ("0.5", "6"), ("fine", "coarse")])
@pytest.mark.parametrize("first", [0, 120, -4 * 3600], ids=["at once", "between", "before"])
def test_the_column_that_tells_them_apart_is_named(tmp_path, marks, first):
    message = refusal(tmp_path, mixed(marks, first))
    assert f"'{marks[1]}' every 1 h" in message
    assert message.endswith(f"keep one, as with --where interval={marks[0]}")
    fleet = read(tmp_path, mixed(marks, first), where=f"interval={marks[0]}")
    assert values(fleet)[0] == [500 + k * 7 % 5 for k in range(48)]


def test_they_may_be_in_two_files(tmp_path):
    write(tmp_path, "vm,time,load,interval\n" + rows(300, 300, 0, 48), "both/fine.csv")
    write(tmp_path, "vm,time,load,interval\n" + rows(3600, 3600, 0, 4), "both/coarse.csv")
    assert refusal(tmp_path, tmp_path / "both").endswith("--where interval=300")


def test_they_are_not_averaged(tmp_path):
    assert error(tmp_path, mixed(("300", "3600"), 0), repeats="mean").code == "paces"


def test_a_number_that_tells_apart_series_of_one_pace_is_named_too(tmp_path):
    content = "vm,time,load,n\n" + rows(0, 300, 0, 12) + rows(1, 300, 0, 12).replace(",50", ",70")
    assert "told apart by 'n' ('0', '1')" in refusal(tmp_path, content)


def test_a_measurement_with_few_values_tells_nothing_apart(tmp_path):
    content = "".join(f"a,{t},{300 + t % 3},{t * t % 7 % 2}\n" for t in range(40))
    assert refusal(tmp_path, f"vm,time,load,ready\n{content}a,8,900,0\n").endswith(
        "use --repeats max to keep the highest"
    )
