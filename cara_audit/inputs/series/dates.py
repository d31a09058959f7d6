"""Dates written as text, and wall-clock times in a zone. Instants are microseconds since 1970."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw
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
_DOTTED = re.compile(r"[0-9]{1,2}\.[0-9]{1,2}\.[0-9]{4}")
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def parse_dates(
    texts: Sequence[str], where: Where, order: str, notes: Notes
) -> tuple[np.ndarray, np.ndarray]:
    """Each text's instant, and whether it states its zone. One order of day and month must fit them all."""
    if order == "auto" and all(map(_DOTTED.match, texts)):
        order = "dmy"  # The convention wherever dates are written with dots.
    readings: dict[str, list[datetime]] = {o: [] for o in _ORDERS if order in ("auto", o)}
    unclear = None
    for index, text in enumerate(texts):
        found = {o: stamp for o, stamp in _readings(text).items() if o in readings}
        if not found:
            why = "is not a valid date such as 2024-03-31 14:05; correct it, or remove the line"
            if _readings(text):
                why = f"does not fit the order {' or '.join(readings)}; see --date-order"
            raise InputError(f"{where(index)}: the time {quoted(text)} {why}")
        if len(found) < len(readings):
            readings = {o: readings[o] for o in found}
        for o, stamp in found.items():
            readings[o].append(stamp)
        if unclear is None and len(set(found.values())) > 1:
            unclear = index
    (chosen, stamps), *others = readings.items()
    if unclear is not None and any(other != stamps for _, other in others):
        raise Flaw(
            f"{where(unclear)}: the date {quoted(texts[unclear])} can be read in more than one way; "
            f"use --date-order {' or '.join(readings)}",
            guess=True,
            date_order=min(readings, key=lambda o: _span(readings[o])),
        )
    if not others and not all(map(_ISO.fullmatch, texts)):
        notes.settle("date_order", chosen)
        notes.say(f"Dates are read {_ORDERS[chosen]}.")
    epochs = (EPOCH, EPOCH.replace(tzinfo=UTC))
    zoned = [stamp.tzinfo is not None for stamp in stamps]
    instants = [(stamp - epochs[aware]) // _MICROSECOND for stamp, aware in zip(stamps, zoned, strict=True)]
    return np.array(instants, np.int64), np.array(zoned)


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
    a, b, c = found["a"], found["b"], found["c"]
    fields = {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
    if a.isalpha() or (len(a) == 4 and len(c) < 4) or (b.isalpha() and len(c) == 4):
        only = fields["mdy" if a.isalpha() else "ymd" if len(a) == 4 else "dmy"]
        fields = dict.fromkeys(_ORDERS, only)
    readings = {}
    for order, (year, month, day) in fields.items():
        try:
            if len(year) in (2, 4) and len(day) <= 2:
                full_year = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 70 else 1900)
                readings[order] = _at(found, full_year, _MONTH.get(month) or int(month), int(day))
        except ValueError:
            continue
    return readings


def _at(found: re.Match[str], year: int, month: int, day: int) -> datetime:
    hour, zone = int(found["hour"] or 0), None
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
