"""Reading JSON into typed records. A record's annotations are its schema, so nothing is said twice.

| Annotation | JSON |
|---|---|
| `int`, `bool`, `str`, `Literal[...]` | a value of exactly that type: `true` is not `1` |
| `Big`, `Decimal` | a number in a string |
| `tuple[X, ...]`, `dict[K, X]` | a list; an object with any keys |
| a frozen dataclass | an object with exactly its fields as keys |
| `X \\| None` | that, or null |
| `Annotated[X, rule, ...]` | an X that keeps each `Rule` |

Some keys and rules belong only to some ledgers. A ledger's *dialect* is the set of such features it has.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, fields, is_dataclass, replace
from datetime import datetime
from decimal import Decimal
from enum import Flag, auto
from functools import cache, partial
from typing import Annotated, Any, Literal, TypeVar, cast, get_args, get_origin

T = TypeVar("T")
Reader = Callable[[Any], Any]
Big = Annotated[int, "written in a string"]


class Dialect(Flag):
    NUMBERED = auto()  # there is no inventory, so an action numbers its hosts by first appearance
    FORMAT_2 = auto()  # or a later one
    FORMAT_3 = auto()
    CLAIMS = auto()  # users' data from format 2 on, whose commitments name moves and claims


ALWAYS = Dialect(0)
FLEET_3 = Dialect.CLAIMS | Dialect.FORMAT_3


def dialect_of(version: object) -> Dialect:
    """The features that come with a registration's `format`."""
    if version == 3:
        return Dialect.FORMAT_2 | Dialect.FORMAT_3
    return Dialect.FORMAT_2 if version == 2 else ALWAYS


def only_in(feature: Dialect, otherwise: Any = None) -> Any:
    """A field whose key is written only in ledgers with this feature. Others mean `otherwise`."""
    return field(default=otherwise, metadata={"feature": feature})


class ShapeError(Exception):
    """A value of the wrong type. The path grows as the error leaves each list and object."""

    def __init__(self, expected: str, found: object) -> None:
        self.path = ""
        self.expected = expected
        self.found = repr(found)


@dataclass(frozen=True)
class Rule:
    expected: str
    holds: Callable[[Any], object]
    feature: Dialect = ALWAYS


def between(low: int | str, high: int | str) -> Rule:
    least = Decimal(low)
    most = Decimal(high)
    return Rule(f"a number from {low} to {high}", lambda value: least <= value <= most)


def sized(fewest: int, most: int | None = None) -> Rule:
    expected = f"a length of {fewest}" + ("" if most is None else f" to {most}")
    return Rule(expected, lambda value: fewest <= len(value) <= (fewest if most is None else most))


def one_of(*names: str) -> Rule:
    return Rule(f"one of {', '.join(names)}", names.__contains__)


def matching(expected: str, pattern: str) -> Rule:
    return Rule(expected, re.compile(pattern).fullmatch)


def _on_the_calendar(value: str) -> bool:
    try:
        datetime.fromisoformat(value)
    except ValueError:
        return False
    return True


def _by_first_appearance(action: tuple[int, ...]) -> bool:
    hosts = list(dict.fromkeys(action))
    return bool(hosts) and hosts == list(range(len(hosts)))


DISTINCT = Rule("no repeats", lambda value: len(set(value)) == len(value))
INCREASING = Rule("increasing values", lambda value: list(value) == sorted(set(value)))
Hex = Annotated[str, matching("64 lower-case hex digits", r"[0-9a-f]{64}")]
Time = Annotated[
    str,
    matching("YYYY-MM-DDTHH:MM:SSZ", r"[0-9]{4}-[0-9]{2}-[0-9]{2}T([01][0-9]|2[0-3])(:[0-9]{2}){2}Z"),
    Rule("a time that exists", _on_the_calendar),
]
BY_FIRST_APPEARANCE = Rule("hosts numbered from 0 by first appearance", _by_first_appearance)
Action = Annotated[tuple[int, ...], replace(BY_FIRST_APPEARANCE, feature=Dialect.NUMBERED)]
Name = Annotated[str, replace(sized(1, 256), feature=Dialect.FORMAT_2)]
Real = Annotated[str, matching("a real as %.16e prints it", r"-?[0-9]\.[0-9]{16}e[+-][0-9]{2,3}")]
# No true value comes near 100 digits: the largest, a total of w x w, has under 50.
_BIG = matching("an integer of at most 100 digits in a string", r"0|-?[1-9][0-9]{0,99}")
_DECIMAL = matching("a decimal in a string", r"(0|[1-9][0-9]{0,8})(\.[0-9]{0,29}[1-9])?")
_NAMES = {bool: "true or false", int: "an integer", str: "a string", list: "a list", dict: "an object"}


def _typed(kind: type, value: Any) -> Any:
    if type(value) is not kind:
        raise ShapeError(_NAMES[kind], value)
    return value


def _inside(step: str | int, reader: Reader, value: Any) -> Any:
    try:
        return reader(value)
    except ShapeError as error:
        error.path = (f"[{step}]" if isinstance(step, int) else f".{step}") + error.path
        raise


def _ruled(base: Reader, *rules: Rule) -> Reader:
    def reader(value: Any) -> Any:
        result = base(value)
        for rule in rules:
            if not rule.holds(result):
                raise ShapeError(rule.expected, value)
        return result

    return reader


def _number(kind: Callable[[str], Any], rule: Rule) -> Reader:
    text = _ruled(partial(_typed, str), rule)
    return lambda value: kind(text(value))


def _integers(value: Any) -> tuple[int, ...]:
    """Most of a ledger's text is lists of integers, so this makes no Python call for each item."""
    if type(value) is not list or not set(map(type, value)) <= {int}:
        raise ShapeError("a list of integers", value)
    return tuple(value)


def _list(item: Reader) -> Reader:
    return lambda value: tuple([_inside(i, item, member) for i, member in enumerate(_typed(list, value))])


def _map(key: Reader, item: Reader) -> Reader:
    return lambda value: {key(name): _inside(name, item, x) for name, x in _typed(dict, value).items()}


def _record(kind: Any, dialect: Dialect) -> Reader:
    written = (member for member in fields(kind) if member.metadata.get("feature", ALWAYS) in dialect)
    readers = {member.name: _reader(cast(Any, member.type), dialect) for member in written}

    def reader(value: Any) -> Any:
        if _typed(dict, value).keys() != readers.keys():
            if missing := readers.keys() - value.keys():
                raise ShapeError(f"the key {min(missing)}", sorted(value))
            raise ShapeError("no other key", min(value.keys() - readers.keys()))
        return kind(**{name: _inside(name, member, value[name]) for name, member in readers.items()})

    return reader


@cache
def _reader(kind: Any, dialect: Dialect) -> Reader:
    origin = get_origin(kind)
    parts = get_args(kind)
    if kind in (Big, Decimal):
        return _number(Decimal, _DECIMAL) if kind is Decimal else _number(int, _BIG)
    if origin is Annotated:
        return _ruled(_reader(parts[0], dialect), *(rule for rule in parts[1:] if rule.feature in dialect))
    if origin is Literal:
        return _ruled(partial(_typed, str), one_of(*parts))
    if origin is tuple:
        return _integers if parts[0] is int else _list(_reader(parts[0], dialect))
    if origin is dict:
        return _map(_reader(parts[0], dialect), _reader(parts[1], dialect))
    if type(None) in parts:
        present = _reader(parts[0], dialect)
        return lambda value: None if value is None else present(value)
    if is_dataclass(kind):
        return _record(kind, dialect)
    return (lambda value: value) if kind is Any else partial(_typed, kind)


def read(kind: type[T], value: Any, dialect: Dialect = Dialect.NUMBERED) -> T:
    """The record that a JSON value writes, or `ShapeError`. The default dialect is that of format 1."""
    return _reader(kind, dialect)(value)  # type: ignore[arg-type]
