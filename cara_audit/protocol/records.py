"""Typed records, and their form in a ledger's bodies."""

from collections.abc import Iterable
from typing import Any, TypeVar

import msgspec

T = TypeVar("T")


class Big(int):
    """An integer that is written as a string, since JSON's own stop at 2^53."""


class Frozen(msgspec.Struct, frozen=True):
    """A record. A field that holds `msgspec.UNSET` is left out of the body."""


def bigs(values: Iterable[int]) -> tuple[Big, ...]:
    return tuple(map(Big, values))


def to_json(value: object) -> Any:
    return msgspec.json.decode(msgspec.json.encode(value, enc_hook=str))


def parse(kind: type[T], text: str) -> T:
    """A ValueError if the text is not such a record."""
    return msgspec.json.decode(text, type=kind, dec_hook=lambda _, digits: Big(digits))
