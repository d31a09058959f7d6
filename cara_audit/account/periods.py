"""When a fleet's scenes lie, and how long they last, by the signer's stamps."""

from datetime import datetime, timedelta
from decimal import Decimal

from cara_audit.account.figures import figure
from cara_audit.verify.account.case import Case
from cara_audit.verify.record.registration import Data
from cara_audit.verify.record.spans import spans
from cara_audit.verify.record.study import Study
from cara_audit.words import counted

_UNITS = (("day", 86400, 3), ("hour", 3600, 1), ("minute", 60, 1))  # each with the fewest that it is used for
_EPOCH = datetime(1970, 1, 1)


def _unit(seconds: Decimal) -> tuple[str, int]:
    for unit, size, fewest in _UNITS:
        if seconds >= size * fewest:
            return unit, size
    return "second", 1


def duration(source: Data, steps: int | Decimal) -> str:
    if source.stamps is None or source.stamps.kind == "step":
        unit = "step"
        number = figure(steps)
    else:
        seconds = Decimal(steps * source.stamps.length) / 10**6
        unit, size = _unit(seconds)
        number = figure(seconds / size)
    return f"1 {unit}" if number == "1" else f"{number} {unit}s"


def extent(source: Data, scenes: int) -> str:
    """Such as "4 days", or "80 scenes" if the scenes are not on a clock."""
    if source.stamps is None or source.stamps.kind == "step":
        return counted(scenes, "scene")
    return duration(source, scenes * source.horizon)


def utc(seconds: int) -> str:
    """A clock's reading, in seconds since 1970."""
    try:
        return f"{(_EPOCH + timedelta(seconds=seconds)).isoformat(' ')} UTC"
    except OverflowError:
        return "a date off the calendar"


def moment(study: Study, source: Data, step: int, ending: bool = False) -> str:
    """When a stored step starts. Later loads follow the history in the table, but not on the clock."""
    if study.later and step - ending >= source.steps:
        step += study.later.first - source.steps
    stamps = source.stamps
    if stamps is None or not stamps.dated:
        return f"step {step:,}"
    try:
        time = _EPOCH + timedelta(microseconds=stamps.origin + step * stamps.length)
    except OverflowError:
        return f"step {step:,}"
    text = time.isoformat(" ", "seconds" if time.second else "minutes")
    return f"{text} UTC" if stamps.kind == "instant" else text


def period(case: Case, role: str) -> str:
    """A bank's loads, as a phrase."""
    if role == "certification":
        return "in the test" if case.tested else "in the loads that were kept for a test"
    return "in the last period" if role == "evaluation" else "in the loads that were learnt from"


def stretch(study: Study, role: str) -> range:
    """A bank's stored steps. There are none if its later loads never came."""
    return spans(study, study.cells["fleet"]).get(role, range(0))


def ends(study: Study, source: Data, span: range) -> tuple[str, str]:
    return moment(study, source, span.start), moment(study, source, span.stop, ending=True)
