"""An option is declared once: as a field with its help, from which both a command and a function take it."""

import functools
import inspect
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import Field, dataclass, field, fields
from numbers import Real
from typing import Any, Literal, ParamSpec, TypeVar, get_args, get_origin

from cara_audit.errors import InputError

StrPath = str | os.PathLike[str]
Texts = Sequence[str]  # an option that can be repeated

_Keywords = ParamSpec("_Keywords")
_Options = TypeVar("_Options")
_Result = TypeVar("_Result")


def option(placeholder: str, text: str, group: str | None = None, *, default: Any = None) -> Any:
    """A field that `--help` lists under the heading `group`. A switch or a choice has no placeholder."""
    return field(default=default, metadata={"placeholder": placeholder, "help": text, "group": group})


def switch(text: str, group: str | None = None) -> Any:
    return option("", text, group, default=False)


def repeatable(placeholder: str, text: str, group: str | None = None) -> Any:
    return option(placeholder, f"{text} Repeatable.", group, default=())


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass(frozen=True, kw_only=True)
class Options:
    """Each value is checked against its field's type, and one that can be repeated becomes a tuple."""

    def __post_init__(self) -> None:
        for one in fields(self):
            object.__setattr__(self, one.name, _checked(one, getattr(self, one.name)))


def chosen(options: Options, among: type[Options] | None = None) -> dict[str, Any]:
    """The fields that differ from their defaults: all, or those that the base class `among` declares."""
    values = {one.name: (getattr(options, one.name), one.default) for one in fields(among or options)}
    return {name: value for name, (value, default) in values.items() if not _is_default(value, default)}


def taking(
    kind: Callable[_Keywords, _Options],
) -> Callable[[Callable[[_Options], _Result]], Callable[_Keywords, _Result]]:
    """Turn a function of one value of `kind` into a function of that value's fields."""

    def decorate(function: Callable[[_Options], _Result]) -> Callable[_Keywords, _Result]:
        @functools.wraps(function)
        def call(*arguments: _Keywords.args, **keywords: _Keywords.kwargs) -> _Result:
            return function(kind(*arguments, **keywords))

        returned = inspect.signature(function).return_annotation
        call.__signature__ = inspect.signature(kind).replace(return_annotation=returned)  # type: ignore[attr-defined]
        return call

    return decorate


def _is_default(value: object, default: object) -> bool:
    return type(value) is type(default) and value == default  # `==` on an array gives no bool


def _refusal(name: str, value: object, advice: str) -> InputError:
    return InputError(f"{flag_of(name)} is {value!r}; {advice}", code="bad-option", option=flag_of(name))


def _checked(declared: Field[Any], value: object) -> object:
    name, kind = declared.name, declared.type
    if kind == Texts:
        return _texts(name, value)
    if get_origin(kind) is Literal and value not in get_args(kind):
        raise _refusal(name, value, f"use one of {', '.join(get_args(kind))}")
    if kind in (bool, bool | None) and not isinstance(value, kind):  # type: ignore[arg-type]
        raise _refusal(name, value, "use True or False")
    if kind == str | None and value is not None and not (isinstance(value, str) and value):
        raise _refusal(name, value, "it must be text, and not empty")
    if isinstance(declared.default, Options):
        if value is None:
            return declared.default
        if not isinstance(value, type(declared.default)):
            wanted = type(declared.default).__name__
            raise InputError(f"{name} must be a cara_audit.{wanted}", code="bad-option", option=name)
    return value


def _each(given: object) -> list[object]:
    if isinstance(given, set | frozenset):
        return sorted(given, key=str)
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [] if given is None else [given]


def _texts(name: str, given: object) -> tuple[str, ...]:
    """One value may stand alone, a number for its text, and a mapping for its COLUMN=VALUE pairs."""
    if isinstance(given, Mapping):
        given = [f"{column}={value}" for column, values in given.items() for value in _each(values)]
    items = _each(given)
    for item in items:
        if isinstance(item, bool) or not isinstance(item, str | Real):
            raise _refusal(name, item, "it must be text")
        if re.search("[\ud800-\udfff]", str(item)):
            raise _refusal(name, item, "that is not valid text")
    return tuple(map(str, items))
