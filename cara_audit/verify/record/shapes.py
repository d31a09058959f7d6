"""The types of docs/format.md, as functions that raise `ShapeError` on a value of another type."""

import re
from collections.abc import Callable
from datetime import datetime
from fractions import Fraction
from typing import Any

Shape = Callable[[Any], None]


class ShapeError(Exception):
    """A value of the wrong type. The path grows as the error leaves each list and object."""

    def __init__(self, expected: str, found: object) -> None:
        self.path, self.expected, self.found = "", expected, repr(found)


def where(expected: str, holds: Callable[[Any], object], base: Shape | None = None) -> Shape:
    def shape(value: Any) -> None:
        if base:
            base(value)
        if not holds(value):
            raise ShapeError(expected, value)

    return shape


def _inside(step: str | int, shape: Shape, value: Any) -> None:
    try:
        shape(value)
    except ShapeError as error:
        error.path = (f"[{step}]" if isinstance(step, int) else f".{step}") + error.path
        raise


def _matching(expected: str, pattern: str) -> Shape:
    match = re.compile(pattern).fullmatch
    return where(expected, lambda value: type(value) is str and match(value))


def integer(low: int, high: int) -> Shape:
    return where(f"an integer from {low} to {high}", lambda value: low <= value <= high, INT)


def decimal(low: str, high: str) -> Shape:
    expected = f"a decimal from {low} to {high}"
    return where(expected, lambda value: Fraction(low) <= Fraction(value) <= Fraction(high), DECIMAL)


def text(longest: int) -> Shape:
    return where(f"at most {longest} characters", lambda value: len(value) <= longest, TEXT)


def one_of(*names: str) -> Shape:
    return where(f"one of {', '.join(names)}", names.__contains__, TEXT)


def nullable(shape: Shape) -> Shape:
    return lambda value: None if value is None else shape(value)


def list_of(item: Shape, fewest: int = 0, most: int | None = None) -> Shape:
    def shape(value: Any) -> None:
        LIST(value)
        if most is not None and not fewest <= len(value) <= most:
            raise ShapeError(f"{most} items" if fewest == most else f"{fewest} to {most} items", len(value))
        for index, member in enumerate(value):
            _inside(index, item, member)

    return shape


def distinct(items: Shape) -> Shape:
    return where("no repeats", lambda value: len(set(value)) == len(value), items)


def map_of(key: Shape, item: Shape) -> Shape:
    def shape(value: Any) -> None:
        OBJECT(value)
        for name, member in value.items():
            key(name)
            _inside(name, item, member)

    return shape


def record(**fields: Shape) -> Shape:
    def shape(value: Any) -> None:
        OBJECT(value)
        if missing := fields.keys() - value.keys():
            raise ShapeError(f"the key {min(missing)}", sorted(value))
        if unknown := value.keys() - fields.keys():
            raise ShapeError("no other key", min(unknown))
        for name, field in fields.items():
            _inside(name, field, value[name])

    return shape


def _on_the_calendar(value: str) -> bool:
    try:
        datetime.fromisoformat(value)
    except ValueError:
        return False
    return True


def _canonical(action: list[int]) -> bool:
    hosts = list(dict.fromkeys(action))
    return bool(hosts) and hosts == list(range(len(hosts)))


NULL = where("null", lambda value: value is None)
BOOL = where("true or false", lambda value: type(value) is bool)
INT = where("an integer", lambda value: type(value) is int)
TEXT = where("a string", lambda value: type(value) is str)
LIST = where("a list", lambda value: type(value) is list)
OBJECT = where("an object", lambda value: type(value) is dict)
# Most of a ledger's text is lists of integers, so these two make no Python call per item.
INTS = where("a list of integers", lambda value: type(value) is list and set(map(type, value)) <= {int})
ACTION = where("hosts numbered from 0 by first appearance", _canonical, INTS)
# No true value comes near 100 digits: the largest, a total of w x w, has under 50.
BIG = _matching("an integer of at most 100 digits in a string", r"0|-?[1-9][0-9]{0,99}")
DECIMAL = _matching("a decimal in a string", r"(0|[1-9][0-9]{0,8})(\.[0-9]{0,29}[1-9])?")
HEX = _matching("64 lower-case hex digits", r"[0-9a-f]{64}")
_CLOCK = _matching("YYYY-MM-DDTHH:MM:SSZ", r"[0-9]{4}-[0-9]{2}-[0-9]{2}T([01][0-9]|2[0-3])(:[0-9]{2}){2}Z")
TIME = where("a time that exists", _on_the_calendar, _CLOCK)
