"""Dates written as text, and wall-clock times in a zone. Instants are microseconds since 1970."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw, use
from cara_audit.inputs.names import Where
from cara_audit.inputs.notes import Notes
from cara_audit.words import quoted

EPOCH = datetime(1970, 1, 1)
_MICROSECOND = timedelta(microseconds=1)
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
# Formats of a day, by the orders in which they are read. A month's name may be short or in full.
_FORMATS = {
    "dmy mdy ymd": ("%Y %m %d", "%Y {} %d", "%d {} %Y", "{} %d %Y", "{} %d %y"),
    "dmy": ("%d %m %Y", "%d %m %y", "%d {} %y"),
    "mdy": ("%m %d %Y", "%m %d %y"),
    "ymd": ("%y %m %d", "%y {} %d"),
}
_ISO = re.compile(r"[0-9]{4}-?[0-9]{2}-?[0-9]{2}([T ][0-9]{2}:?[0-9]{2}.*)?")
_STAMP = re.compile(
    r"(?P<day>\w+[-/. ] ?\w+[-/., ] ?[0-9]+)"
    r"(?:[t ,_]{1,3}(?P<hour>[0-9]{1,2})(?P<rest>:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?)"
    r"\s?(?P<half>am|pm)?\s?(?P<utc>z|utc|gmt)?(?P<offset>[-+][0-9]{2}:?(?:[0-9]{2})?)?)?"
)


def parse_dates(
    texts: Sequence[str], where: Where, order: str, notes: Notes
) -> tuple[np.ndarray, np.ndarray]:
    """Each text's instant, and whether it states its zone. One order of day and month must fit them all."""
    readings: dict[str, list[datetime]] = {one: [] for one in _ORDERS if order in ("auto", one)}
    for index, text in enumerate(texts):
        found = _readings(text)
        if found.keys().isdisjoint(readings):
            cause = f"{where(index)}: the time {quoted(text)}"
            if found:
                cause += f" does not fit the order {' or '.join(readings)}"
                raise Flaw(cause, "see --date-order", code="date-order", text=text)
            cause += " is not a valid date such as 2024-03-31 14:05"
            raise Flaw(cause, "correct it", "remove the line", code="bad-time", text=text)
        readings = {one: stamps for one, stamps in readings.items() if one in found}
        for one, stamps in readings.items():
            stamps.append(found[one])
    (chosen, stamps), *others = readings.items()
    if any(other != stamps for _, other in others):
        row = next(row for row, read in enumerate(zip(*readings.values(), strict=True)) if len(set(read)) > 1)
        shortest = min(readings, key=lambda one: np.ptp([stamp.toordinal() for stamp in readings[one]]))
        cause = f"{where(row)}: the date {quoted(texts[row])} can be read in more than one way"
        remedy = use(f"use --date-order {' or '.join(readings)}", guess=True, date_order=shortest)
        raise Flaw(cause, remedy, code="date-order", text=texts[row])
    if not others and not all(map(_ISO.fullmatch, texts)):
        notes.settle("date_order", chosen)
        notes.say(f"Dates are read {_ORDERS[chosen]}.")
    epochs = (EPOCH, EPOCH.replace(tzinfo=UTC))
    zoned = [stamp.tzinfo is not None for stamp in stamps]
    instants = [(stamp - epochs[aware]) // _MICROSECOND for stamp, aware in zip(stamps, zoned, strict=True)]
    return np.array(instants, np.int64), np.array(zoned)


def _readings(text: str) -> dict[str, datetime]:
    """What the text means under each order in which it is a valid date."""
    with suppress(ValueError):
        if _ISO.fullmatch(text):
            return dict.fromkeys(_ORDERS, datetime.fromisoformat(text))
    with suppress(ValueError):
        if found := _STAMP.fullmatch(text.lower()):
            hour = int(found["hour"] or 0)
            if found["half"]:
                hour = _hour(f"{hour} {found['half']}")
            zone = found["offset"] or ("Z" if found["utc"] else "")
            clock = time.fromisoformat(f"{hour:02}{found['rest'] or ''}{zone}")
            return {order: datetime.combine(day, clock) for order, day in _days(found["day"]).items()}
    return {}


@lru_cache
def _hour(text: str) -> int:
    return datetime.strptime(text, "%I %p").hour


@lru_cache(2**12)
def _days(text: str) -> dict[str, date]:
    fields = re.sub(r"\W+", " ", re.sub(r"\bsept\b", "sep", text))
    name = re.search("[a-z]+", fields)
    month = "%B" if name and len(name[0]) > 3 else "%b"
    days: dict[str, date] = {}
    for orders, formats in _FORMATS.items():
        for form in (form.format(month) for form in formats if ("{}" in form) == bool(name)):
            with suppress(ValueError):
                days |= dict.fromkeys(orders.split(), datetime.strptime(fields, form).date())
    return days


def find_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        cause = f"--timezone {quoted(name)} is unknown; use a name such as Europe/Berlin"
        raise InputError(cause, code="timezone", zone=name) from None


def from_wall_clock(walls: np.ndarray, zone: ZoneInfo) -> tuple[np.ndarray, np.ndarray]:
    """The instants of wall-clock times, and how much later each comes again (negative: it never came)."""
    stamps = walls.astype("datetime64[us]").tolist()
    offsets = [[zone.utcoffset(one.replace(fold=fold)) for one in stamps] for fold in (0, 1)]
    first, second = np.array(offsets, "timedelta64[us]").astype(np.int64)
    return walls - first, first - second
