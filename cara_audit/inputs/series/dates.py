"""Dates written as text, and wall-clock times in a zone. Instants are microseconds since 1970."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw, hint, use
from cara_audit.inputs.names import Where
from cara_audit.inputs.notes import Notes
from cara_audit.words import quoted

EPOCH = datetime(1970, 1, 1)
_MICROSECOND = timedelta(microseconds=1)
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTH = {name[:length]: number for number, name in enumerate(_MONTHS, 1) for length in (3, 4, 9)}
_STAMP = re.compile(
    r"(?P<a>[0-9]{1,4}|[a-z]{3,9})(?P<mark>[-/. ]) ?(?P<b>[0-9]{1,2}|[a-z]{3,9})[-/., ] ?(?P<c>[0-9]{1,4})"
    r"(?:[t ,_]{1,3}(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})"
    r"(?::(?P<second>[0-9]{2})(?:[.,](?P<part>[0-9]+))?)?"
    r"\s?(?P<half>am|pm)?\s?(?P<zone>z|utc|gmt)?"
    r"(?:(?P<sign>[-+])(?P<hours>[0-9]{2}):?(?P<minutes>[0-9]{2})?)?)?"
)
_ISO = re.compile(r"[0-9]{4}-?[0-9]{2}-?[0-9]{2}([T ][0-9]{2}:?[0-9]{2}.*)?")
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def parse_dates(
    texts: Sequence[str], where: Where, order: str, notes: Notes
) -> tuple[np.ndarray, np.ndarray]:
    """Each text's instant, and whether it states its zone. One order of day and month must fit them all."""
    readings = _fitting(texts, where, [one for one in _ORDERS if order in ("auto", one)])
    (chosen, stamps), *others = readings.items()
    if any(other != stamps for _, other in others):
        unclear = next(
            row for row, read in enumerate(zip(*readings.values(), strict=True)) if len(set(read)) > 1
        )
        shortest = min(readings, key=lambda one: _span(readings[one]))
        raise Flaw(
            f"{where(unclear)}: the date {quoted(texts[unclear])} can be read in more than one way",
            use(f"use --date-order {' or '.join(readings)}", guess=True, date_order=shortest),
        )
    if not others and not all(map(_ISO.fullmatch, texts)):
        notes.settle("date_order", chosen)
        notes.say(f"Dates are read {_ORDERS[chosen]}.")
    epochs = (EPOCH, EPOCH.replace(tzinfo=UTC))
    zoned = [stamp.tzinfo is not None for stamp in stamps]
    instants = [(stamp - epochs[aware]) // _MICROSECOND for stamp, aware in zip(stamps, zoned, strict=True)]
    return np.array(instants, np.int64), np.array(zoned)


def _fitting(texts: Sequence[str], where: Where, orders: list[str]) -> dict[str, list[datetime]]:
    """The dates, under each of these orders that fits them all."""
    readings: dict[str, list[datetime]] = {order: [] for order in orders}
    for index, text in enumerate(texts):
        found = _readings(text)
        if found.keys().isdisjoint(readings):
            time = f"{where(index)}: the time {quoted(text)}"
            if found:
                raise Flaw(
                    f"{time} does not fit the order {' or '.join(readings)}", hint("see {}", "--date-order")
                )
            raise Flaw(
                f"{time} is not a valid date such as 2024-03-31 14:05", "correct it", "remove the line"
            )
        readings = {order: stamps for order, stamps in readings.items() if order in found}
        for order, stamps in readings.items():
            stamps.append(found[order])
    return readings


def _span(stamps: list[datetime]) -> int:
    days = [stamp.toordinal() for stamp in stamps]
    return max(days) - min(days)


def _readings(text: str) -> dict[str, datetime]:
    """What the text means under each order in which it is a valid date."""
    if _ISO.fullmatch(text):
        try:
            return dict.fromkeys(_ORDERS, datetime.fromisoformat(text))
        except ValueError:
            pass
    found = _STAMP.fullmatch(text.lower())
    if not found:
        return {}
    a, b, c = found.group("a", "b", "c")
    fields = {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
    if a.isalpha():
        fields = dict.fromkeys(_ORDERS, fields["mdy"])
    elif len(a) == 4 and (len(c) < 4 or b.isalpha()):
        fields = dict.fromkeys(_ORDERS, fields["ymd"])
    elif b.isalpha() and len(c) == 4:
        fields = dict.fromkeys(_ORDERS, fields["dmy"])
    readings = {}
    for order, (year, month, day) in fields.items():
        if len(year) in (2, 4) and len(day) <= 2:
            with suppress(ValueError):
                readings[order] = _at(found, _full_year(year), _MONTH.get(month) or int(month), int(day))
    return readings


def _full_year(year: str) -> int:
    """Two digits stand for 1970 to 2069."""
    return int(year) if len(year) == 4 else EPOCH.year + (int(year) - EPOCH.year) % 100


def _at(found: re.Match[str], year: int, month: int, day: int) -> datetime:
    hour = int(found["hour"] or 0)
    zone = None
    if found["half"]:
        if not 1 <= hour <= 12:
            raise ValueError(hour)
        hour = hour % 12 + 12 * (found["half"] == "pm")
    if found["zone"] or found["sign"]:
        offset = timedelta(hours=int(found["hours"] or 0), minutes=int(found["minutes"] or 0))
        zone = timezone(-offset if found["sign"] == "-" else offset)
    part = int((found["part"] or "").ljust(6, "0")[:6])
    return datetime(year, month, day, hour, int(found["minute"] or 0), int(found["second"] or 0), part, zone)


def find_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"--timezone {quoted(name)} is unknown; use a name such as Europe/Berlin") from None


def from_wall_clock(walls: np.ndarray, zone: ZoneInfo) -> tuple[np.ndarray, np.ndarray]:
    """The instants of wall-clock times, and how much later each comes again (negative: it never came)."""
    values, codes = np.unique(walls, return_inverse=True)
    offsets = np.zeros((2, len(values)), np.int64)
    for index, value in enumerate(values.tolist()):
        wall = EPOCH + value * _MICROSECOND
        for fold in (0, 1):
            offsets[fold, index] = (zone.utcoffset(wall.replace(fold=fold)) or timedelta()) // _MICROSECOND
    return walls - offsets[0, codes], (offsets[0] - offsets[1])[codes]
