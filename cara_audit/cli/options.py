"""A command's options: its own, and those that it takes from the fields of an `Options` class."""

import functools
import inspect
from collections.abc import Callable, Collection, Iterator
from dataclasses import Field, fields
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

import typer

from cara_audit.options import Options, Texts, flag_of

Command = Callable[..., None]


def option(metavar: str | None, text: str, group: str | None = None, *, flag: str | None = None) -> Any:
    """An option that `--help` lists under the heading `group`. `flag` spells its name, for a switch."""
    names = [flag] if flag else []
    return typer.Option(*names, metavar=metavar, help=text, show_default=False, rich_help_panel=group)


LedgerPath = Annotated[Path, typer.Argument(metavar="LEDGER", help="A ledger file, or an export folder.")]


def with_options(
    kind: type[Options], only: Collection[str] | None = None, into: str = "given"
) -> Callable[[Command], Command]:
    """Give a command the options that `kind` declares, or `only` those named. It gets their values in its
    parameter `into`, as keywords for `kind`."""
    added = [_parameter(field) for field in _declared(kind) if only is None or field.name in only]

    def decorate(command: Command) -> Command:
        own = [one for one in inspect.signature(command).parameters.values() if one.name != into]
        parameters = [*added, *(one.replace(kind=one.KEYWORD_ONLY) for one in own)]

        @functools.wraps(command)
        def wrapper(**values: Any) -> None:
            given = {one.name: values.pop(one.name) for one in added}
            command(**values, **{into: _nested(kind, given)})

        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {one.name: one.annotation for one in parameters}
        return wrapper

    return decorate


def _declared(kind: type[Options]) -> Iterator[Field[Any]]:
    """Those of a nested class, which say how files are read, come last."""
    yield from (field for field in fields(kind) if field.metadata)
    for field in fields(kind):
        if isinstance(field.default, Options):
            yield from _declared(type(field.default))


def _nested(kind: type[Options], given: dict[str, Any]) -> dict[str, Any]:
    keywords = {field.name: given[field.name] for field in fields(kind) if field.name in given}
    for field in fields(kind):
        if isinstance(field.default, Options):
            inner = type(field.default)
            keywords[field.name] = inner(**_nested(inner, given))
    return keywords


def _parameter(field: Field[Any]) -> inspect.Parameter:
    placeholder = field.metadata["placeholder"]
    flag = flag_of(field.name)
    default = field.default
    kind: Any = field.type
    if get_origin(kind) is Literal:
        placeholder = "|".join(get_args(kind))
        kind = str
    elif kind == Texts:
        kind = list[str] | None
        default = None
    elif kind in (bool, bool | None):
        flag += "" if default is False else f"/--no-{flag[2:]}"
    elif kind != int | None:
        kind = Path | None if placeholder.startswith("FILE") else str | None
    typed = option(placeholder or None, field.metadata["help"], field.metadata["group"], flag=flag)
    return inspect.Parameter(
        field.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, typed]
    )
