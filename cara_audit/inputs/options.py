"""The options that name a user's files, and that say how to read them where the files do not."""

import codecs
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Literal, Protocol, runtime_checkable

from cara_audit.errors import InputError
from cara_audit.options import Options, StrPath, Texts, flag_of, option, repeatable, switch

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Listing = StrPath | Mapping[str, Any]  # a file, or its rows by name

SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
SECONDS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 604800}

FLEET = "Your fleet"
RULES = "Rules"
_MEANING = "What the loads mean"
_FLAWS = "Flawed loads"
_COLUMNS = "Columns"
_TEXT = "Text and times"


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Options):
    """Each field is the `run` option of the same name. None and "auto" mean: as the file shows it.

    A column is given by its name or by its position from 1. docs/inputs.md has the rules.
    """

    vm_column: str | None = option(
        "COLUMN", "The column of VM names, by name or position from 1; or a label.", _COLUMNS
    )
    time_column: str | None = option("COLUMN", "The column of times.", _COLUMNS)
    load_column: str | None = option("COLUMN", "The column of loads.", _COLUMNS)
    memory_column: str | None = option(
        "COLUMN", "The column of memory in use, which a consolidation then tests too.", _COLUMNS
    )
    scene_column: str | None = option("COLUMN", "The column of scene names.", _COLUMNS)
    host_column: str | None = option("COLUMN", "The column of host names in a placement.", _COLUMNS)
    sheet: str | None = option("NAME", "The sheet of a workbook that holds the loads or scenes.", _COLUMNS)
    layout: Literal["auto", "long", "wide"] = option(
        "", "long: a row a VM and time. wide: a column a VM.", _COLUMNS, default="auto"
    )
    header: bool = option("", "Whether the loads or scenes have a header row.", _COLUMNS, default=True)
    vm_pattern: str | None = option(
        "REGEX", "Finds the VM in a file's name or a header, such as '(.+)_[0-9]+'.", _COLUMNS
    )

    encoding: str | None = option("NAME", "The encoding of text that is not Unicode, such as cp1252.", _TEXT)
    separator: str | None = option(
        "MARK", "The separator of the loads or scenes: a character, tab or space.", _TEXT
    )
    decimal: Literal["auto", "point", "comma"] = option("", "The decimal mark.", _TEXT, default="auto")

    percent: bool = switch("Loads are percentages: divide them by 100.", _MEANING)
    missing: Texts = repeatable("VALUE", "A value that marks a missing load, such as -1.", _FLAWS)
    where: Texts = repeatable(
        "COLUMN=VALUE", "Keep only such rows or series; != leaves them out, * is any text.", _MEANING
    )
    share_of: str | None = option(
        "COLUMN_OR_FILE", "Loads are shares of each VM's size: multiply them by it.", _MEANING
    )
    absolute: bool = switch("Loads that look like shares are not: all are in one unit already.", _MEANING)
    counter: bool | None = option(
        "", "Whether the series are counters, whose rate per second is the load.", _MEANING
    )

    date_order: Literal["auto", "dmy", "mdy", "ymd"] = option(
        "", "How to read a date such as 01/02/2024.", _TEXT, default="auto"
    )
    time_unit: Literal["auto", "step", "s", "ms", "us", "ns", "excel"] = option(
        "", "What numeric times count.", _TEXT, default="auto"
    )
    timezone: str | None = option("ZONE", "The zone of times that state none, such as Europe/Berlin.", _TEXT)
    step: str | None = option("LENGTH", "The step of the clock, such as 300s, 5min or 1h.", _TEXT)

    gaps: Literal["refuse", "previous", "zero", "drop"] = option(
        "", "A missing load: take the previous one, take zero, or drop the VM.", _FLAWS, default="refuse"
    )
    repeats: Literal["refuse", "mean", "max", "sum"] = option(
        "", "Several loads for one VM in one step.", _FLAWS, default="refuse"
    )
    negatives: Literal["refuse", "gap", "zero"] = option(
        "", "A negative load: treat it as a gap, or as zero.", _FLAWS, default="refuse"
    )
    partial: Literal["refuse", "trim", "zero", "drop"] = option(
        "",
        "VMs that come and go: trim to the common span, take zero, or drop them.",
        _FLAWS,
        default="refuse",
    )
    unplaced: Literal["spread", "drop", "refuse"] = option(
        "", "Loads whose VM is not in the placement: spread them over the others.", _FLAWS, default="spread"
    )

    def __post_init__(self) -> None:
        if isinstance(self.share_of, os.PathLike):
            object.__setattr__(self, "share_of", os.fspath(self.share_of))
        super().__post_init__()
        for condition in self.where:
            split_condition(condition, "--where")
        if self.absolute and self.share_of:
            raise _bad("--absolute", "says that the loads are not shares, and --share-of that they are")
        if self.encoding:
            check_encoding(self.encoding)
        if self.delimiter and (len(self.delimiter.encode()) != 1 or re.match(r'[\w"\r\n]', self.delimiter)):
            raise _bad("--separator", f"is {self.separator!r}; use one punctuation mark, tab or space")
        if self.step and not self.step_seconds:
            raise _bad("--step", f"is {self.step!r}; use a whole length such as 300s, 5min, 1h or 1d")
        if self.vm_pattern:
            _check_pattern(self.vm_pattern)

    @property
    def delimiter(self) -> str | None:
        return self.separator and SEPARATOR_NAMES.get(self.separator, self.separator)

    @property
    def step_seconds(self) -> int | None:
        found = re.fullmatch(r"([0-9]{1,5}) ?(s|min|m|h|d|)", self.step or "")
        return int(found[1]) * SECONDS[found[2]] if found else None


READING_OPTIONS = (*(flag_of(field.name) for field in fields(ReadOptions)), "--no-header", "--no-counter")


@runtime_checkable
class SceneSource(Protocol):
    """A simulator whose scenes are independent draws. Each is asked for once, in order."""

    @property
    def vms(self) -> Sequence[str]:
        """The VMs' names, in the order of each scene's rows."""

    @property
    def scene_count(self) -> int:
        """The number of scenes."""

    def scene(self, index: int, /) -> "ArrayLike":
        """Scene number `index`, from 0, as loads[vm, time] in the unit of the capacity."""


def overcommit() -> Any:
    return repeatable("COLUMN=RATIO", "Multiply the hosts' figure for a limit; inf lifts it.", RULES)


def ceiling_option() -> Any:
    text = "A host is overloaded above this much. Default: 90% of its cores, or all of a stated capacity."
    return option("SHARE", text, RULES)


@dataclass(frozen=True, kw_only=True)
class InventoryOptions(Options):
    """Where each VM runs, and where it may go."""

    placement: Listing | None = option("FILE", "Where each VM runs today, with any rules.", FLEET)
    hosts: Listing | None = option("FILE", "Each host's capacity, limits and cluster.", FLEET)
    candidate: Listing | None = option("FILE", "A placement to test in place of a search.", FLEET)
    limit: Texts = repeatable("COLUMN", "A hard limit besides memory, in both files.", RULES)
    drain: Texts = repeatable("HOST", "Empty this host, or all that fit a pattern such as 'old*'.", RULES)
    pin: Texts = repeatable("COLUMN=VALUE", "These VMs stay.", RULES)
    close: Texts = repeatable("COLUMN=VALUE", "These hosts keep their VMs and take no more.", RULES)
    keep: Texts = repeatable("COLUMN=VALUE", "These hosts stay on, and may take VMs.", RULES)
    min_hosts: int | None = option("N", "Leave each cluster this many hosts. Proxmox keeps a quorum.", RULES)
    agent: Texts = repeatable("COLUMN=VALUE", "These VMs belong to their host, and end with it.", RULES)
    ignore_stopped: bool = switch("A stopped VM needs no room to start.", RULES)
    move_containers: bool = switch("Containers may move, though that restarts them.", RULES)
    within: Texts = repeatable("COLUMN", "Move VMs only between hosts that agree here.", RULES)
    apart_by: str | None = option("COLUMN", "Keep `apart` VMs on hosts that differ here, as in room.", RULES)
    overcommit: Texts = overcommit()
    mend: bool = switch("Leave no rule broken, even one that the placement breaks today.", RULES)
    failover: bool | None = option(
        "",
        "Require room to restart a lost host's VMs. By default a repair only keeps the room of today.",
        RULES,
    )
    survive: str | int | None = option(
        "1|2|COLUMN", "Consolidate so as to survive one lost host, two, or all that agree in a column.", RULES
    )
    cost: str | None = option("COLUMN", "Consolidate to the least of this, such as cores or watts.", RULES)
    ceiling: str | float | None = ceiling_option()
    reading: ReadOptions = ReadOptions()


@dataclass(frozen=True, kw_only=True)
class FleetOptions(InventoryOptions):
    """A fleet's loads, and its inventory."""

    loads: StrPath | None = option("FILE_OR_DIR", "Your load history.", FLEET)
    scenes: StrPath | SceneSource | None = option("FILE", "Independent scenes from your simulator.", FLEET)
    capacity: float | Sequence[float] | StrPath | None = option(
        "C", "If hosts are alike, one's capacity: a number, a list by time, or a file.", FLEET
    )
    horizon: int | None = option(
        "T", "Steps in a window of the history. Default: 4; 1 to consolidate.", FLEET
    )


def _bad(flag: str, why: str) -> InputError:
    return InputError(f"{flag} {why}", code="bad-option", option=flag)


def _check_pattern(pattern: str) -> None:
    try:
        groups = re.compile(pattern).groups
    except (re.error, OverflowError, RecursionError) as error:
        raise _bad("--vm-pattern", f"is no regular expression: {error}") from None
    if groups != 1:
        raise _bad("--vm-pattern", "needs one group, in parentheses, around the VM's name")


def split_condition(text: str, flag: str) -> tuple[str, bool, str]:
    """The column of a condition, whether it must equal the value, and the value."""
    column, sign, value = text.partition("=")
    if not sign or not column.removesuffix("!").strip():
        raise _bad(flag, f"is {text!r}; write COLUMN=VALUE or COLUMN!=VALUE")
    return column.removesuffix("!").strip(), not column.endswith("!"), value.strip()


def check_encoding(name: str) -> None:
    try:
        "a".encode(codecs.lookup(name).name)
    except (LookupError, ValueError):
        raise _bad("--encoding", f"{name!r} is unknown; usual ones are utf-8, cp1252 and utf-16") from None
