"""The options that say how to read a user's files, one for each field of `ReadOptions`."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import Field, fields
from typing import Annotated, Any, Literal, get_args, get_origin

from cara_audit.cli.options import option
from cara_audit.inputs.options import ReadOptions, flag_of

# Group, then field: the placeholder for its value (none for a flag or a choice), and its help.
_HELP = {
    "What the loads mean": {
        "share_of": ("COLUMN_OR_FILE", "Loads are shares of each VM's size: multiply them by it."),
        "absolute": ("", "Loads that look like shares are not: all are in one unit already."),
        "percent": ("", "Loads are percentages: divide them by 100."),
        "counter": ("", "Whether the series are counters, whose rate per second is the load."),
        "where": (
            "COLUMN=VALUE",
            "Keep only such rows or series; != leaves them out, * is any text. Repeatable.",
        ),
    },
    "Flawed loads": {
        "missing": ("VALUE", "A value that marks a missing load, such as -1. Repeatable."),
        "negatives": ("", "A negative load: treat it as a gap, or as zero."),
        "repeats": ("", "Several loads for one VM in one step."),
        "partial": ("", "VMs that come and go: trim to the common span, take zero, or drop them."),
        "gaps": ("", "A missing load: take the previous one, take zero, or drop the VM."),
        "unplaced": ("", "VMs that only the loads or only the placement name."),
    },
    "Columns": {
        "vm_column": ("COLUMN", "The column of VM names, by name or position from 1; or a label."),
        "time_column": ("COLUMN", "The column of times."),
        "load_column": ("COLUMN", "The column of loads."),
        "scene_column": ("COLUMN", "The column of scene names."),
        "host_column": ("COLUMN", "The column of host names in a placement."),
        "layout": ("", "long: a row a VM and time. wide: a column a VM."),
        "header": ("", "Whether the loads or scenes have a header row."),
        "sheet": ("NAME", "The sheet of a workbook that holds the loads or scenes."),
        "vm_pattern": ("REGEX", "Finds the VM in a file's name or a header, such as '(.+)_[0-9]+'."),
    },
    "Text and times": {
        "encoding": ("NAME", "The encoding of text that is not Unicode, such as cp1252."),
        "separator": ("MARK", "The separator of the loads or scenes: a character, tab or space."),
        "decimal": ("", "The decimal mark."),
        "date_order": ("", "How to read a date such as 01/02/2024."),
        "time_unit": ("", "What numeric times count."),
        "timezone": ("ZONE", "The zone of times that state none, such as Europe/Berlin."),
        "step": ("LENGTH", "The step of the clock, such as 300s, 5min or 1h."),
    },
}


def _parameter(field: Field[Any], group: str) -> inspect.Parameter:
    placeholder, text = _HELP[group][field.name]
    flag = flag_of(field.name)
    kind = field.type
    default = field.default
    if get_origin(kind) is Literal:
        placeholder = "|".join(get_args(kind))
        kind = str
    elif get_origin(kind) is tuple:
        kind = list[str] | None
        default = None
    elif default is True or kind == bool | None:
        flag += f"/--no-{flag[2:]}"
    annotation = Annotated[kind, option(placeholder or None, text, group, flag=flag)]  # type: ignore[valid-type]
    return inspect.Parameter(
        field.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )


def _parameters() -> list[inspect.Parameter]:
    by_name = {field.name: field for field in fields(ReadOptions)}
    return [_parameter(by_name[name], group) for group, names in _HELP.items() for name in names]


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
