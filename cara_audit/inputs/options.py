"""How to read a user's files, where the files do not say it themselves."""

import codecs
import os
import re
from collections.abc import Mapping
from dataclasses import Field, dataclass, fields
from typing import Any, Literal, get_args, get_origin

from cara_audit.errors import InputError

SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
SECONDS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 604800}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field is the `run` option of the same name. None and "auto" mean: as the file shows it.

    A column is given by its name or by its position from 1. docs/inputs.md has the rules.
    """

    vm_column: str | None = None
    time_column: str | None = None
    load_column: str | None = None
    scene_column: str | None = None
    host_column: str | None = None
    sheet: str | None = None
    layout: Literal["auto", "long", "wide"] = "auto"
    header: bool = True
    vm_pattern: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: Literal["auto", "point", "comma"] = "auto"
    percent: bool = False
    missing: tuple[str, ...] = ()
    where: tuple[str, ...] = ()
    share_of: str | None = None
    absolute: bool = False
    counter: bool | None = None
    date_order: Literal["auto", "dmy", "mdy", "ymd"] = "auto"
    time_unit: Literal["auto", "step", "s", "ms", "us", "ns", "excel"] = "auto"
    timezone: str | None = None
    step: str | None = None
    gaps: Literal["refuse", "previous", "zero", "drop"] = "refuse"
    repeats: Literal["refuse", "mean", "max", "sum"] = "refuse"
    negatives: Literal["refuse", "gap", "zero"] = "refuse"
    partial: Literal["refuse", "trim", "zero", "drop"] = "refuse"
    unplaced: Literal["refuse", "drop"] = "refuse"

    def __post_init__(self) -> None:
        if isinstance(self.share_of, os.PathLike):
            object.__setattr__(self, "share_of", os.fspath(self.share_of))
        if isinstance(self.where, Mapping):
            object.__setattr__(self, "where", tuple(f"{name}={value}" for name, value in self.where.items()))
        for field in fields(self):
            object.__setattr__(self, field.name, _checked(field, getattr(self, field.name)))
        for condition in self.where:
            split_condition(condition, "--where")
        if self.absolute and self.share_of:
            raise InputError("--share-of says that the loads are shares, and --absolute that they are not")
        if self.encoding:
            check_encoding(self.encoding)
        if self.delimiter and (len(self.delimiter.encode()) != 1 or re.match(r'[\w"\r\n]', self.delimiter)):
            raise InputError(f"--separator is {self.separator!r}; use one punctuation mark, tab or space")
        if self.step and not self.step_seconds:
            raise InputError(f"--step is {self.step!r}; use a whole length such as 300s, 5min, 1h or 1d")
        if self.vm_pattern:
            _check_pattern(self.vm_pattern)

    @property
    def delimiter(self) -> str | None:
        return self.separator and SEPARATOR_NAMES.get(self.separator, self.separator)

    @property
    def step_seconds(self) -> int | None:
        found = re.fullmatch(r"([0-9]{1,5}) ?(s|min|m|h|d|)", self.step or "")
        return int(found[1]) * SECONDS[found[2]] if found else None


def flag_of(field: str) -> str:
    return "--" + field.replace("_", "-")


READING_OPTIONS = (*(flag_of(field.name) for field in fields(ReadOptions)), "--no-header", "--no-counter")


def chosen(options: ReadOptions) -> dict[str, Any]:
    """The fields that differ from their defaults."""
    values = vars(options)
    return {
        field.name: values[field.name] for field in fields(options) if values[field.name] != field.default
    }


def _checked(field: Field[Any], value: object) -> object:
    flag = flag_of(field.name)
    if get_origin(field.type) is tuple:
        return _texts(value, flag)
    if get_origin(field.type) is Literal:
        if value not in get_args(field.type):
            raise InputError(f"{flag} is {value!r}; use one of {', '.join(get_args(field.type))}")
    elif field.type in (bool, bool | None):
        if not isinstance(value, field.type):  # type: ignore[arg-type]
            raise InputError(f"{flag} is {value!r}; use True or False")
    elif value is not None and not (isinstance(value, str) and value):
        raise InputError(f"{flag} is {value!r}; it must be text, and not empty")
    return value


def _check_pattern(pattern: str) -> None:
    try:
        groups = re.compile(pattern).groups
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(f"--vm-pattern is no regular expression: {error}") from None
    if groups != 1:
        raise InputError("--vm-pattern needs one group, in parentheses, around the VM's name")


def _texts(given: object, flag: str) -> tuple[str, ...]:
    """An option that may be repeated. One value may stand alone, and a number for its text."""
    if given is None:
        return ()
    items = given if isinstance(given, list | tuple) else (given,)
    for item in items:
        if isinstance(item, bool) or not isinstance(item, str | int | float):
            raise InputError(f"{flag} is {item!r}; it must be text")
        if re.search("[\ud800-\udfff]", str(item)):
            raise InputError(f"{flag} {item!r} is not valid text")
    return tuple(map(str, items))


def split_condition(text: str, flag: str) -> tuple[str, bool, str]:
    """The column of a condition, whether it must equal the value, and the value."""
    column, sign, value = text.partition("=")
    if not sign or not column.removesuffix("!").strip():
        raise InputError(f"{flag} is {text!r}; write COLUMN=VALUE or COLUMN!=VALUE")
    return column.removesuffix("!").strip(), not column.endswith("!"), value.strip()


def check_encoding(name: str) -> None:
    try:
        "a".encode(codecs.lookup(name).name)
    except (LookupError, ValueError):
        raise InputError(f"--encoding {name!r} is unknown; usual ones are utf-8, cp1252 and utf-16") from None
