"""The types of docs/format.md, for msgspec. A record's annotations are its schema.

`Annotated[X, constraint]` is msgspec's own. `Ruled[X, rule, ...]` is for what msgspec cannot state: an X
that keeps each `Rule`. A `Ruled[Decimal, ...]` or a `Big` is written in a string.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, TypeVar

import msgspec

T = TypeVar("T")

if TYPE_CHECKING:
    from typing import Annotated as Ruled
else:

    class Ruled(type):
        """Makes types that msgspec does not know, and so hands to `_read_ruled`."""

        def __class_getitem__(cls, parts):
            return cls("Ruled", (), {"base": parts[0], "rules": parts[1:]})

        def __instancecheck__(cls, value):
            return True  # what is read has the base's own type


class Record(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """An object with exactly its fields as keys. A default would let a key be absent, so none has one."""


class Rule(NamedTuple):
    expected: str
    holds: Callable[[Any], object]


class Former(NamedTuple):
    """Stands for a `Ruled` value that had another type in an earlier format. JSON cannot write one."""

    kind: Any
    value: Any


class ShapeError(Exception):
    """A value that the format does not allow."""

    def __init__(self, path: str, expected: str, found: object) -> None:
        self.path = path
        self.expected = expected
        self.found = repr(found)


def between(low: int, high: int) -> msgspec.Meta:
    return msgspec.Meta(ge=low, le=high)


def sized(fewest: int, most: int | None = None) -> msgspec.Meta:
    return msgspec.Meta(min_length=fewest, max_length=fewest if most is None else most)


def matching(pattern: str) -> msgspec.Meta:
    return msgspec.Meta(pattern=rf"\A(?:{pattern})\Z")  # msgspec only searches, and $ allows a newline


def one_of(*names: str) -> msgspec.Meta:
    return matching("|".join(names))


def ranging(low: int | str, high: int | str) -> Rule:
    """`between`, for a decimal."""
    return Rule(f"a number from {low} to {high}", lambda value: Decimal(low) <= value <= Decimal(high))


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
BY_FIRST_APPEARANCE = Rule("hosts numbered from 0 by first appearance", _by_first_appearance)
UNLESS_FORMER = Rule("anything of the type", lambda value: True)  # only makes room for a `Former`
_CLOCK = matching("[0-9]{4}-[0-9]{2}-[0-9]{2}T([01][0-9]|2[0-3])(:[0-9]{2}){2}Z")
# No true value comes near 100 digits: the largest, a total of w x w, has under 50.
_BIG = re.compile("0|-?[1-9][0-9]{0,99}")
_DECIMAL = re.compile(r"(0|[1-9][0-9]{0,8})(\.[0-9]{0,29}[1-9])?")
_WORDING = {
    "Expected ": "",
    "Invalid enum value": "a known word, not",
    "Object missing required field": "the key",
    "Object contains unknown field": "no key",
}

Hex = Annotated[str, matching("[0-9a-f]{64}")]
Name = Annotated[str, sized(1, 256)]
Time = Ruled[Annotated[str, _CLOCK], Rule("a time that exists", _on_the_calendar)]
Big = Ruled[int, _BIG]
Action = Ruled[tuple[int, ...], BY_FIRST_APPEARANCE]  # the rule holds only without an inventory


def _read_ruled(numbered: bool, kind: Any, value: Any) -> Any:
    if type(value) is Former:
        return msgspec.convert(value.value, value.kind, dec_hook=partial(_read_ruled, numbered))
    if kind is Big:
        if not (type(value) is str and _BIG.fullmatch(value)):
            raise ValueError("an integer of at most 100 digits in a string")
        return int(value)
    if kind.base is Decimal and not (type(value) is str and _DECIMAL.fullmatch(value)):
        raise ValueError("a decimal in a string")
    try:
        result = msgspec.convert(value, kind.base, dec_hook=partial(_read_ruled, numbered))
    except msgspec.ValidationError as error:
        raise ValueError(error) from None  # so that msgspec adds the outer part of the path
    for rule in kind.rules:
        if (numbered or kind is not Action) and not rule.holds(result):
            raise ValueError(rule.expected)
    return result


def _refusal(message: str, value: Any) -> ShapeError:
    """msgspec names a path, but not what stands there. It writes any key of a mapping as [...]."""
    reason, *parts = re.split(r" - at `(?:key` in `)?\$", message)
    path = "".join(part.removesuffix("`") for part in reversed(parts))
    with suppress(LookupError, TypeError):
        for key, index in re.findall(r"\.(\w+)|\[(\d+)\]", path.partition("[...]")[0]):
            value = value[key or int(index)]
    for theirs, ours in _WORDING.items():
        reason = reason.replace(theirs, ours)
    return ShapeError(path, reason, value)


def read(kind: type[T], value: Any, numbered: bool = False) -> T:
    """The record that a JSON value writes, or `ShapeError`. `numbered` says that there is no inventory."""
    try:
        return msgspec.convert(value, kind, dec_hook=partial(_read_ruled, numbered))
    except msgspec.ValidationError as error:
        raise _refusal(str(error), value) from None
