"""The record of every rule applied while reading."""

from typing import SupportsInt

from cara_audit.errors import Doubt, InputError
from cara_audit.inputs.flaws import flags
from cara_audit.inputs.options import ReadOptions
from cara_audit.options import chosen, flag_of

# The options that only some files have a use for, and what each is for.
_NEEDS = {
    "sheet": "loads in a workbook",
    "separator": "loads in delimited text",
    "header": "loads in delimited text or a workbook",
    "encoding": "text",
    "decimal": "numbers written as text",
    "date_order": "dates written as text",
    "time_unit": "times written as numbers",
    "timezone": "dates that state no zone",
    "layout": "plain tables",
    "time_column": "plain tables",
    "load_column": "long tables",
    "vm_column": "a table with a column of VMs",
    "host_column": "a placement",
    "unplaced": "a placement",
}
# These choose which data are read. Where another has no effect, the file itself says the same thing.
_CHOOSING = ("sheet", "load_column", "vm_column", "time_column")


class Notes:
    """Sentences in order of first use. The counts of one rule add up over the files of a folder."""

    def __init__(self) -> None:
        self._counts: dict[str, int] = {}
        self.settled: dict[str, str] = {}
        self._warnings: dict[str, None] = {}
        self._doubts: dict[Doubt, None] = {}
        self._applied: set[tuple[str, object]] = set()

    def say(self, sentence: str) -> None:
        self._counts[sentence] = 0

    def count(self, rule: str, times: SupportsInt) -> None:
        if int(times):
            self._counts[rule] = self._counts.get(rule, 0) + int(times)

    def add(self, other: "Notes") -> None:
        for text, times in other._counts.items():
            self._counts[text] = self._counts.get(text, 0) + times
        self._warnings |= other._warnings
        self._doubts |= other._doubts
        self._applied |= other._applied
        self.settled = other.settled | self.settled

    def add_about(self, subject: str, other: "Notes") -> None:
        """What a second reading of the same file adds."""
        for text, times in other._counts.items():
            if self._counts.get(text) != times:
                self._counts[f"{subject}: {text}"] = times
        for text in other._warnings:
            if text not in self._warnings:
                self.warn(f"{subject}: {text}")
        for doubt in other._doubts:
            if doubt not in self._doubts:
                self.doubt(doubt.code, f"{subject}: {doubt.message}")

    def doubt(self, code: str, message: str) -> None:
        """`run` refuses, unless the code is accepted."""
        self._doubts[Doubt(code, message)] = None

    def doubts(self) -> tuple[Doubt, ...]:
        return tuple(self._doubts)

    def doubts_of(self, code: str) -> list[Doubt]:
        return [doubt for doubt in self._doubts if doubt.code == code]

    def warn(self, sentence: str) -> None:
        """What the user should know, though the plan is safe without it."""
        self._warnings[sentence] = None

    def settle(self, option: str, value: str) -> None:
        """What the file itself showed an option to be. Later loads may be too few to show it."""
        self.settled.setdefault(option, value)

    def apply(self, options: ReadOptions, *names: str) -> None:
        """These options, with these values, had a say in how a file was read."""
        self._applied |= {(name, getattr(options, name)) for name in names}

    def refuse_unused(self, options: ReadOptions, has_placement: bool) -> None:
        if has_placement:
            self.apply(options, "vm_column", "host_column", "unplaced")
        for name, value in chosen(options).items():
            if name in _NEEDS and (name, value) not in self._applied:
                cause = f"{flags(**{name: value})} had no effect: it is only for {_NEEDS[name]}"
                if name in _CHOOSING:
                    raise InputError(f"{cause}; leave it out", code="unused-option", option=flag_of(name))
                self.warn(f"{cause}.")

    def warnings(self) -> tuple[str, ...]:
        return tuple(self._warnings)

    def sentences(self) -> tuple[str, ...]:
        return tuple(f"{text}: {times:,}." if times else text for text, times in self._counts.items())
