"""When a fleet's scenes lie, and how long they last, by the signer's stamps."""

from datetime import datetime, timedelta
from decimal import Decimal

from cara_audit.account.figures import figure
from cara_audit.facts.fleet import Fleet
from cara_audit.facts.study import MILLION, Study
from cara_audit.words import counted

_UNITS = (("day", 86400, 3), ("hour", 3600, 1), ("minute", 60, 1))  # each with the fewest that it is used for


def duration(study: Study, steps: int | Decimal) -> str:
    unit = "step"
    if study.stamps and study.stamps.kind != "step":
        seconds = Decimal(steps * study.stamps.length) / MILLION
        units = ((unit, size) for unit, size, fewest in _UNITS if seconds >= size * fewest)
        unit, size = next(units, ("second", 1))
        steps = seconds / size
    number = figure(steps)
    return f"1 {unit}" if number == "1" else f"{number} {unit}s"


def extent(study: Study, scenes: int) -> str:
    """Such as "4 days", or "80 scenes" if the scenes are not on a clock."""
    if study.stamps is None or study.stamps.kind == "step":
        return counted(scenes, "scene")
    return duration(study, scenes * study.horizon)


def _date(millionths: int) -> str | None:
    try:
        return (datetime(1970, 1, 1) + timedelta(microseconds=millionths)).isoformat(" ", "seconds")
    except OverflowError:
        return None


def utc(seconds: int) -> str:
    """A clock's reading, in seconds since 1970."""
    date = _date(seconds * MILLION)
    return f"{date} UTC" if date else "a date off the calendar"


def moment(study: Study, step: int, ending: bool = False) -> str:
    """When a stored step starts. Later loads follow the history in the table, but not on the clock."""
    if study.later and step - ending >= study.steps:
        step += study.later.first - study.steps
    stamps = study.stamps
    if not (stamps and stamps.dated and (date := _date(stamps.at(step)))):
        return f"step {step:,}"
    return date.removesuffix(":00") + (" UTC" if stamps.kind == "instant" else "")


def ends(study: Study, start: int, stop: int) -> tuple[str, str]:
    return moment(study, start), moment(study, stop, ending=True)


def period(fleet: Fleet, role: str) -> str:
    """A bank's loads, as a phrase."""
    if role == "certification":
        return "in the test" if fleet.tested else "in the loads that were kept for a test"
    return "in the last period" if role == "evaluation" else "in the loads that were learnt from"
