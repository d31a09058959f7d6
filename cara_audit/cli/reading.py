"""The options that say how to read a user's files, one for each field of `ReadOptions`."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import fields
from typing import Annotated, Any, Literal, get_args, get_origin

import typer

from cara_audit.inputs.options import ReadOptions

# Field: the placeholder for its value (none for a flag or a choice), and its help.
_HELP = {
    "vm_column": ("COLUMN", "The column of VM names, by name or position from 1; or a Prometheus label."),
    "time_column": ("COLUMN", "The column of times."),
    "load_column": ("COLUMN", "The column of loads."),
    "scene_column": ("COLUMN", "The column of scene names."),
    "host_column": ("COLUMN", "The column of host names in a placement."),
    "sheet": ("NAME", "The sheet of a workbook that holds the loads."),
    "layout": ("", "long: a row a VM and time. wide: a column a VM."),
    "header": ("", "Whether the loads or scenes have a header row."),
    "vm_pattern": ("REGEX", "In a folder, finds the VM in a file's name, such as '(.+)_[0-9]+'."),
    "encoding": ("NAME", "The encoding of text that is not Unicode, such as cp1252."),
    "separator": ("MARK", "The separator of the loads or scenes: a character, tab or space."),
    "decimal": ("", "The decimal mark."),
    "percent": ("", "Loads are percentages: divide them by 100."),
    "missing": ("VALUE", "A value that marks a missing load, such as -1. Repeatable."),
    "date_order": ("", "How to read a date such as 01/02/2024."),
    "time_unit": ("", "What numeric times count."),
    "timezone": ("ZONE", "The zone of times that state none, such as Europe/Berlin."),
    "step": ("LENGTH", "The step of the clock, such as 300s, 5min or 1h."),
    "gaps": ("", "A missing load: take the previous one, take zero, or drop the VM."),
    "repeats": ("", "Different loads for one VM in one step."),
    "negatives": ("", "A negative load: treat it as a gap, or as zero."),
    "partial": ("", "VMs that come and go: trim to the common span, take zero, or drop them."),
    "unplaced": ("", "VMs that only the loads or only the placement name."),
}


def _parameters() -> list[inspect.Parameter]:
    parameters = []
    for field in fields(ReadOptions):
        placeholder, text = _HELP[field.name]
        flag, kind = "--" + field.name.replace("_", "-"), field.type
        if get_origin(kind) is Literal:
            placeholder, kind = "|".join(get_args(kind)), str
        if get_origin(kind) is tuple:
            kind = list[str]
        if field.default is True:
            flag += f"/--no-{flag[2:]}"
        option = typer.Option(flag, metavar=placeholder or None, help=text, show_default=False)
        parameters.append(
            inspect.Parameter(
                field.name,
                inspect.Parameter.KEYWORD_ONLY,
                default=field.default,
                annotation=Annotated[kind, option],
            )
        )
    return parameters


def with_reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's parameter `reading: ReadOptions` by an option for each of its fields."""
    added = _parameters()
    own = inspect.signature(command, eval_str=True).parameters
    parameters = [*(parameter for name, parameter in own.items() if name != "reading"), *added]

    @functools.wraps(command)
    def wrapper(*arguments: Any, **values: Any) -> None:
        reading = ReadOptions(**{p.name: values.pop(p.name, p.default) for p in added})
        command(*arguments, reading=reading, **values)

    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper
