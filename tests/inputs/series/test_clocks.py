import random
from datetime import UTC, datetime, timedelta

import pytest

from cara_audit.errors import InputError
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.series.dates import parse_dates
from tests.inputs.fleets import as_loads, refusal, series, values

STAMPS = [datetime(2024, 3, 31, 23, tzinfo=UTC) + timedelta(minutes=30 * step) for step in range(4)]
SPAN = "4 steps of 30 min, from 2024-03-31 23:00:00"
FORMATS = [
    "%Y-%m-%dT%H:%M:%SZ",
    "%Y-%m-%d %H:%M",
    "%Y/%m/%d %H:%M:%S.000 UTC",
    "%d/%m/%Y %H:%M",
    "%d.%m.%Y %H:%M",
    "%m/%d/%Y %I:%M %p",
    "%d-%b-%Y %H:%M",
    "%B %d, %Y %H:%M",
    "%Y%m%d%H%M",
    "%Y%m%dT%H%M%SZ",
]


@pytest.mark.parametrize("form", FORMATS)
def test_dates(tmp_path, form):
    fleet = as_loads(tmp_path, series([stamp.strftime(form) for stamp in reversed(STAMPS)]))
    assert values(fleet) == [[4, 3, 2, 1]]
    assert SPAN in fleet.notes[0]


@pytest.mark.parametrize(
    "text", ["30.02.2024", "3 marraskuuta 2024", "13/3/2024 13:00 PM", "13/3/2024 12:13.5"]
)
def test_what_only_resembles_a_date_is_refused(text):
    with pytest.raises(InputError) as caught:
        parse_dates([text], str, "auto", Notes())
    assert (caught.value.code, caught.value.fields) == ("bad-time", {"text": text})


@pytest.mark.parametrize("scale", [1, 10**3, 10**6, 10**9])
def test_epoch_times_show_their_unit(tmp_path, scale):
    assert SPAN in as_loads(tmp_path, series([int(stamp.timestamp()) * scale for stamp in STAMPS])).notes[0]


def test_spreadsheet_day_numbers(tmp_path):
    content = series([f"{25569 + stamp.timestamp() / 86400:.6f}" for stamp in STAMPS])
    assert "--time-unit" in refusal(tmp_path, content)
    assert SPAN in as_loads(tmp_path, content, time_unit="excel").notes[0]


def test_date_and_time_in_two_columns(tmp_path):
    rows = "".join(f"a,{stamp:%Y-%m-%d,%H:%M},1\n" for stamp in STAMPS)
    assert SPAN in as_loads(tmp_path, "vm,date,time,load\n" + rows).notes[0]


def test_day_and_month_are_not_guessed(tmp_path):
    content = series(["01/02/2024 10:00", "01/02/2024 11:00"])
    assert "line 2: the date '01/02/2024 10:00' can be read in more than one way" in refusal(
        tmp_path, content
    )
    assert "from 2024-02-01" in as_loads(tmp_path, content, date_order="dmy").notes[0]
    assert "from 2024-01-02" in as_loads(tmp_path, content, date_order="mdy").notes[0]
    assert "line 3" in refusal(tmp_path, series(["13/02/2024", "02/14/2024"]))


def test_offsets_are_instants(tmp_path):
    times = ["2024-01-01T05:30+05:30", "2023-12-31T20:00-0500", "2024-01-01T02:00Z"]
    assert "3 steps of 1 h, from 2024-01-01 00:00:00 UTC" in as_loads(tmp_path, series(times)).notes[0]
    assert "line 5: this time has no zone" in refusal(tmp_path, series([*times, "2024-01-01T03:00"]))


@pytest.mark.parametrize(
    ("day", "hours"),
    [("2024-03-31", "01:00 01:30 03:00 03:30"), ("2024-10-27", "01:30 02:00 02:30 02:00 02:30 03:00")],
)
def test_clock_changes(tmp_path, day, hours):
    times = [f"{day} {hour}" for hour in hours.split()]
    assert "--timezone" in refusal(tmp_path, series(times))
    counting = list(range(1, len(times) + 1))
    assert values(as_loads(tmp_path, series(times), timezone="Europe/Berlin")) == [counting]
    assert values(as_loads(tmp_path, series(times[::-1]), timezone="Europe/Berlin")) == [counting[::-1]]


def test_times_that_a_zone_cannot_explain(tmp_path):
    shuffled = series([f"2024-10-27 {hour}" for hour in ("02:00", "02:00", "02:30", "02:30")])
    assert "not in time order" in refusal(tmp_path, shuffled, timezone="Europe/Berlin")
    assert "skipped" in refusal(tmp_path, series(["2024-03-31 02:30"]), timezone="Europe/Berlin")
    assert "is unknown" in refusal(tmp_path, series([0]), timezone="Berlin")


@pytest.mark.parametrize("seed", range(20))
def test_jitter_and_staggered_polling_keep_every_sample_in_its_step(tmp_path, seed):
    draw, content = random.Random(seed), "vm,time,load\n"
    for vm in "abc":
        start = 1700000100 + draw.randrange(60)
        content += series([start + 300 * step + draw.randint(-10, 10) for step in range(40)], vm, "")
    fleet = as_loads(tmp_path, content)
    assert values(fleet) == [list(range(1, 41))] * 3
    assert "40 steps of 5 min" in fleet.notes[0]


@pytest.mark.parametrize("seed", range(10))
def test_no_step_holds_a_sample_taken_after_its_end(tmp_path, seed):
    draw = random.Random(seed)
    rows = [(vm, time) for vm in "ab" for time in draw.sample(range(1, 9000), 60)]
    content = "vm,time,load\n" + "".join(f"{vm},{time},{time}\n" for vm, time in rows)
    fleet = as_loads(
        tmp_path, content, time_unit="s", step="5min", gaps="previous", repeats="max", partial="zero"
    )
    origin = int(fleet.notes[0].split("from ")[1].split()[0])
    for row in values(fleet):
        assert all(taken < origin + 300 * (step + 1) for step, taken in enumerate(row))
    assert max(map(max, values(fleet))) == max(time for _, time in rows)


def test_a_longer_step_aggregates(tmp_path):
    content = series([stamp.isoformat() for stamp in STAMPS])
    assert values(as_loads(tmp_path, content, step="1h", repeats="mean")) == [[1.5, 3.5]]


def test_many_missing_rows_do_not_lengthen_the_step(tmp_path):
    content = series([1700000000 + 300 * step for step in (0, 2, 3, 5, 7)])
    assert values(as_loads(tmp_path, content, gaps="zero")) == [[1, 0, 2, 3, 0, 4, 0, 5]]


def test_a_stray_date_is_named_even_when_gaps_may_be_filled(tmp_path):
    content = series(["2024-01-01", "2024-01-02", "2024-01-03", "2042-01-04"])
    assert "line 5: the time 2042-01-04" in refusal(tmp_path, content, gaps="previous")


@pytest.mark.parametrize("mark", "./-")
def test_no_mark_settles_the_order_of_day_and_month(tmp_path, mark):
    content = series([f"03{mark}{day:02}{mark}2024" for day in range(1, 13)])
    assert "can be read in more than one way; use --date-order dmy or mdy" in refusal(tmp_path, content)
    assert "12 steps of 1 d, from 2024-03-01" in as_loads(tmp_path, content, date_order="mdy").notes[0]
    assert (
        "from 2024-03-12"
        in as_loads(tmp_path, series([f"03{mark}{day}{mark}2024" for day in (12, 13)])).notes[0]
    )
