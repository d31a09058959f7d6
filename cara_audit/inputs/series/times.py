"""A column of times, as integers: microseconds for dates and seconds, millionths for step numbers."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw
from cara_audit.inputs.names import Where, distinct, first_row
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series.dates import find_zone, from_wall_clock, parse_dates
from cara_audit.inputs.tables.numeric import is_text, matches, read_numbers
from cara_audit.inputs.tables.packing import EPOCHS
from cara_audit.words import plain, quoted

UNIT = 10**6
_DAY = 86400 * UNIT
_FIRST = -62135596800 * UNIT  # The year 1.
_LAST = 253402300799 * UNIT  # The year 9999.
_MOST_STEPS = 10**8
_SPREADSHEET_DAYS = (30000, 70000)  # From 1982 to 2091.
_SPREADSHEET_1970 = 25569
ROUND_LENGTHS = (("d", _DAY), ("h", 3600 * UNIT), ("min", 60 * UNIT), ("s", UNIT), ("ms", 1000))
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_UNIT_NAMES = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_DATE_LIKE = r"^\w+[-/. ] ?([0-9]{1,2}|[A-Za-z]+)[-/., ] ?[0-9]|[0-9][:T][0-9]"

# "wall" is a date with no zone, "instant" one with a zone, "seconds" a duration from any origin.
Kind = Literal["step", "seconds", "wall", "instant"]
KIND_NAMES = {
    "step": "step numbers",
    "seconds": "elapsed times",
    "wall": "dates with no zone",
    "instant": "dates with a zone",
}


@dataclass(frozen=True)
class Times:
    values: np.ndarray
    kind: Kind


def show_time(value: int, kind: Kind) -> str:
    if kind in ("step", "seconds"):
        return plain(value / UNIT) + (" s" if kind == "seconds" else "")
    text = str(np.datetime64(int(value), "us")).replace("T", " ").rstrip("0").removesuffix(".")
    return text + (" UTC" if kind == "instant" else "")


def show_length(length: int, kind: Kind = "seconds") -> str:
    if kind == "step":
        return plain(length / UNIT)
    for name, unit in ROUND_LENGTHS[:3]:
        if length % unit == 0:
            return f"{length // unit} {name}"
    return f"{plain(length / UNIT)} s"


def read_times(
    column: pa.Array,
    where: Where,
    options: ReadOptions,
    notes: Notes,
    *,
    header: str = "",
    series: np.ndarray | None = None,
) -> Times:
    """`series` tells the rows of one VM from another's, for the hour that a clock change repeats."""
    if pa.types.is_nested(column.type) or pa.types.is_null(column.type):
        raise InputError(f"{where(0)}: the time column holds {column.type}, not times", code="bad-time")
    values, codes = distinct(column)

    def first(index: int) -> str:
        return where(first_row(codes, index))

    empty = values.is_null(nan_is_null=True).to_numpy(zero_copy_only=False)
    if is_text(values):
        values = pc.utf8_trim_whitespace(values)
        empty = empty | matches(values, "^$")
    if empty.any():
        cause = f"{first(int(empty.argmax()))}: the time is empty; fill it in or remove the line"
        raise InputError(cause, code="bad-time")
    times, zoned = _values(values, first, options, notes, header)
    if (outside := (times.values < _FIRST) | (times.values > _LAST)).any():
        cause = f"{first(int(outside.argmax()))}: the time is out of range"
        raise Flaw(cause, "see --time-unit", code="time-unit")
    if times.kind != "wall" or zoned.all():
        return Times(times.values[codes], "instant" if times.kind == "wall" else times.kind)
    if options.timezone is None:
        if zoned.any():
            cause = f"{first(int(zoned.argmin()))}: this time has no zone, unlike others"
            raise Flaw(cause, "name it with --timezone", code="no-zone")
        return Times(times.values[codes], "wall")
    instants, again = from_wall_clock(times.values, find_zone(options.timezone))
    instants[zoned] = times.values[zoned]
    again[zoned] = 0
    if (skipped := again < 0).any():
        time = show_time(times.values[skipped.argmax()], "wall")
        cause = f"{first(int(skipped.argmax()))}: the clocks in {options.timezone} skipped {time}"
        raise Flaw(cause, "check --timezone", code="skipped-time", time=time)
    notes.apply(options, "timezone")
    notes.say(f"Times with no zone are read in {options.timezone}.")
    return Times(_unfold(instants[codes], again[codes], series, where, notes), "instant")


def _values(
    values: pa.Array, where: Where, options: ReadOptions, notes: Notes, header: str
) -> tuple[Times, np.ndarray]:
    """The times as written, and for dates, which of them state a zone."""
    kind = values.type
    no_zones = np.zeros(len(values), bool)
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind) or pa.types.is_duration(kind):
        values = values.cast(pa.timestamp("ms")) if pa.types.is_date(kind) else values
        counts = _scaled(values.cast(pa.int64()).to_numpy(), UNIT / _PER_SECOND[values.type.unit])
        if pa.types.is_duration(kind):
            return Times(counts, "seconds"), no_zones
        return Times(counts, "wall"), no_zones | bool(values.type.tz)
    if is_text(values) and 2 * matches(values, _DATE_LIKE).sum() >= len(values):
        notes.apply(options, "date_order")
        instants, zoned = parse_dates(values.to_pylist(), where, options.date_order, notes)
        return Times(instants, "wall"), zoned
    notes.apply(options, "time_unit")
    numbers = read_numbers(values, "time", where, options, notes)
    if np.isnan(numbers).any():
        raise InputError(f"{where(int(np.isnan(numbers).argmax()))}: the time is missing", code="bad-time")
    if options.time_unit == "auto" and (compact := _compact_dates(numbers)) is not None:
        notes.say("Times are read as dates written without separators, year first.")
        return Times(compact, "wall"), no_zones
    return _numeric(numbers, where, options.time_unit, notes, header), no_zones


def _scaled(numbers: np.ndarray, factor: float) -> np.ndarray:
    """Rounded products, clipped so that a wild value is out of range and does not wrap around."""
    bound = 2.0**62 / factor
    return np.rint(np.clip(numbers.astype(np.float64), -bound, bound) * factor).astype(np.int64)


def _compact_dates(numbers: np.ndarray) -> np.ndarray | None:
    """The instants, if every number is a valid YYYYMMDD, with or without hours, minutes and seconds."""
    texts = (f"{number:.15g}" for number in numbers)
    if all(re.fullmatch("(199|20[0-9])[0-9]{5}([0-9]{2}){0,3}", text) for text in texts):
        with suppress(InputError):
            digits = (f"{number:<014.0f}" for number in numbers)
            return parse_dates([f"{one[:8]}T{one[8:]}" for one in digits], str, "auto", Notes())[0]
    return None


def _unit_by_size(numbers: np.ndarray, where: Where, notes: Notes, header: str) -> str:
    low = float(numbers.min())
    high = float(numbers.max())
    for unit, scale in _PER_SECOND.items():
        if EPOCHS[0] * scale <= low and high < EPOCHS[1] * scale:
            stated = re.search(r"[\[(_ ](s|ms|us|ns)[\])]?$", header.lower())
            if stated and stated[1] != unit:
                notes.say(f"The header {quoted(header)} does not fit the size of the times, which decides.")
            return unit
    may_be_days = _SPREADSHEET_DAYS[0] < low and high < _SPREADSHEET_DAYS[1] and (numbers % 1).any()
    if may_be_days or max(high, -low) >= _MOST_STEPS:
        odd = int(np.abs(numbers / 2 - np.median(numbers / 2)).argmax())
        cause = f"{where(odd)}: cannot tell what the time {plain(numbers[odd])} counts"
        raise Flaw(cause, "use --time-unit step, s, ms, us, ns or excel", code="time-unit")
    return "step"


def _numeric(numbers: np.ndarray, where: Where, unit: str, notes: Notes, header: str) -> Times:
    if unit == "auto":
        unit = _unit_by_size(numbers, where, notes, header)
    if unit == "step":
        return Times(_scaled(numbers, UNIT), "step")
    if unit == "excel":
        notes.say("Times are read as spreadsheet day numbers, to the nearest second.")
        seconds = np.clip(_scaled(numbers - _SPREADSHEET_1970, _DAY / UNIT), -(10**12), 10**12)
        return Times(seconds * UNIT, "wall")
    dated = float(numbers.min()) >= EPOCHS[0] * _PER_SECOND[unit]
    notes.say(f"Times are read as {_UNIT_NAMES[unit]}{' since 1970' if dated else ''}.")
    return Times(_scaled(numbers, UNIT / _PER_SECOND[unit]), "instant" if dated else "seconds")


def _unfold(
    instants: np.ndarray, again: np.ndarray, series: np.ndarray | None, where: Where, notes: Notes
) -> np.ndarray:
    """Tell the two passes of a repeated hour apart, which only rows in time order can do."""
    series = np.zeros(len(instants), np.int32) if series is None else series
    for one in np.unique(series[again > 0]):
        rows = np.flatnonzero(series == one)
        rows = rows[::-1] if instants[rows[0]] > instants[rows[-1]] else rows
        twice = rows[again[rows] > 0]
        for hour in np.split(twice, np.flatnonzero(np.diff(instants[twice]) > _DAY) + 1):
            back = np.flatnonzero(np.diff(instants[hour]) <= 0)
            # With one pass only, the later reading is the one that moves no sample earlier.
            second = hour[back[0] + 1 :] if len(back) else hour
            instants[second] += again[second]
        if (np.diff(instants[rows]) <= 0).any():
            cause = "a clock change repeats this time, and the rows are not in time order"
            remedies = "put them in order", "write the times with their offsets"
            raise Flaw(f"{where(int(twice[0]))}: {cause}", *remedies, code="repeated-time")
    notes.count("Times that a clock change repeats, told apart by row order", np.count_nonzero(again))
    return instants
