"""A table from any file format, and the finding of its columns."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from cara_audit.errors import InputError
from cara_audit.inputs.names import Where
from cara_audit.inputs.notes import Notes
from cara_audit.words import quoted, some

# The role's own name outranks the others.
ROLES = {
    "vm": ("vm", "vm_id", "vmid", "vm_name", "vmname", "virtual_machine", "item_id", "instance", "name"),
    "time": ("time", "timestamp", "time_stamp", "datetime", "date_time", "date", "step", "t", "ts"),
    "load": ("load", "cpu", "cpu_usage", "usage", "utilization", "utilisation", "demand", "value", "target"),
    "scene": ("scene", "scene_id", "scenario"),
    "host": ("host", "host_id", "host_name", "hostname", "hypervisor", "node", "server"),
    "capacity": ("capacity",),
}
_UNIT = re.compile(r"\[[^\[\]]*\]$|\([^()]*\)$|%$")


def simple(header: str) -> str:
    """A header without its case, unit and punctuation: "CPU usage [MHZ]" is cpu_usage."""
    return re.sub(r"[\s_-]+", "_", _UNIT.sub("", header.strip()).strip("# ").casefold())


def looks_like_data(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+.]?[0-9][-+0-9.,:/ TZeE%]*", cell))


@dataclass(frozen=True)
class Table:
    name: str
    headers: tuple[str, ...]
    rows: int
    column: Callable[[int], pa.Array]
    where: Where
    separator: str | None = None
    has_header: bool = True
    # Each row's distance from the first, counting the blank lines of a text file.
    offsets: np.ndarray | None = None

    def find(self, role: str, wanted: str | None = None) -> int | None:
        """The column that `wanted` names or numbers; without it, the one whose header fits the role."""
        if wanted and re.fullmatch("[0-9]{1,6}", wanted) and 1 <= int(wanted) <= len(self.headers):
            index = int(wanted) - 1
            if self.has_header and self.separator and looks_like_data(self.headers[index]):
                raise InputError(
                    f"{self.name}: the header {quoted(self.headers[index])} looks like data; "
                    "if the file has no header, use --no-header"
                )
            return index
        if wanted:
            found = self._matching(lambda header: header.casefold() == wanted.strip().casefold())
            found = found or self._matching(lambda header: simple(header) == wanted.casefold())
            if not found:
                raise InputError(f"{self.name}: no column {quoted(wanted)} (--{role}-column); {self.listing}")
        else:
            found = self._matching(lambda header: simple(header) == role)
            found = found or self._matching(lambda header: simple(header) in ROLES[role])
        if len(found) > 1:
            choices = " and ".join(f"{index + 1} ({quoted(self.headers[index])})" for index in found[:5])
            fix = "keep one" if role == "capacity" else f"choose with --{role}-column"
            raise InputError(f"{self.name}: columns {choices} could each be the {role}; {fix}")
        return found[0] if found else None

    def missing(self, role: str, also: str = "") -> InputError:
        label = "VM" if role == "vm" else role
        return InputError(
            f"{self.name}: no {label} column; name it with --{role}-column{also}; {self.listing}"
        )

    def note_choice(self, role: str, index: int | None, notes: Notes) -> None:
        if index is not None and self.headers[index].casefold() != role:
            label = "VM" if role == "vm" else role
            which = quoted(self.headers[index]) if self.has_header else f"number {index + 1}"
            notes.say(f"The {label} column is {which}.")

    @property
    def listing(self) -> str:
        if not self.has_header:
            return f"the columns are 1 to {len(self.headers)}"
        hint = " (if that is data, use --no-header)" if any(map(looks_like_data, self.headers)) else ""
        return f"the header has {some(self.headers, 12)}{hint}"

    def _matching(self, fits: Callable[[str], bool]) -> list[int]:
        return [index for index, header in enumerate(self.headers) if fits(header)]
