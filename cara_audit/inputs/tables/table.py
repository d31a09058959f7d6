"""A table from any file format, and the finding of its columns."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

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
# These count only where no name above is present.
ALSO = {
    "vm": (
        "entity",
        "guest",
        "pod",
        "pod_name",
        "domain",
        "instance_name",
        "instance_id",
        "instanceid",
        "vms",
    ),
    "time": (
        *("clock", "_time", "times", "timestamps", "epoch", "sample_time", "timegenerated", "endtime"),
        *("end_time", "recorded_at", "collected_at"),
    ),
    "load": (
        *("_value", "values", "loads", "value_avg", "average", "avg", "mean", "doublevalue", "int64value"),
        *("cpu_util", "cpu_utilization", "cpuutilization", "cpu_percent", "cpu_mhz"),
    ),
    "host": ("nodename", "node_name", "vmhost", "vm_host", "hypervisor_hostname", "esxi_host"),
}
KNOWN = frozenset(name for names in ROLES.values() for name in names) | {"_time", "_value", "clock"}
MAX_ROWS = 2**26
MAX_CELLS = 2**29
MAX_COLUMNS = 2**17
_UNIT = re.compile(r"\[[^\[\]]*\]$|\([^()]*\)$|%$")


@lru_cache(2**14)
def simple(header: str) -> str:
    """A header without its case, unit and punctuation: "CPU usage [MHZ]" is cpu_usage."""
    return re.sub(r"[\s_-]+", "_", _UNIT.sub("", header.strip()).strip("#@ ").casefold())


def looks_like_data(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+.]?[0-9][-+0-9.,:/ TZeE%]*", cell))


def check_shape(name: str, rows: int, columns: int) -> None:
    for what, found, most in (
        ("columns", columns, MAX_COLUMNS),
        ("rows", rows, MAX_ROWS),
        ("cells", rows * columns, MAX_CELLS),
    ):
        if found > most:
            raise InputError(f"{name}: at least {found:,} {what}, and the limit is {most:,}")


# A "mapping" is one JSON object of plain values, a "snapshot" the answer to a Prometheus instant query.
Kind = Literal["text", "workbook", "arrow", "json", "mapping", "prometheus", "snapshot"]


@dataclass(frozen=True)
class Table:
    """`cells` gives a column as it is stored, which is as a dictionary array where values repeat."""

    name: str
    headers: tuple[str, ...]
    rows: int
    cells: Callable[[int], pa.Array]
    where: Where
    separator: str | None = None
    has_header: bool = True
    # Each row's distance from the first, counting the blank lines of a text file.
    offsets: Callable[[], np.ndarray] | None = None
    kind: Kind = "text"
    sheet: str = ""
    labels: frozenset[int] = frozenset()  # Columns that describe a whole series, such as Prometheus's labels.
    numeric: frozenset[int] = frozenset()  # Columns that hold numbers, going by their type or first rows.
    paths: tuple[str, ...] = ()  # In a small JSON file, every key that holds anything, in a column or not.

    def column(self, index: int) -> pa.Array:
        cells = self.cells(index)
        return cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells

    def take(self, rows: np.ndarray) -> "Table":
        """Only these rows, which keep their places in the file."""
        return replace(
            self,
            rows=len(rows),
            cells=lambda index: self.cells(index).take(rows),
            where=lambda row: self.where(int(rows[row])),
            offsets=None,
        )

    def named(self, wanted: str) -> list[int]:
        """The columns with this name. A JSON key may come with the keys above it, as in spec.nodeName."""
        wanted = wanted.strip()
        found = self._matching(lambda header: header == wanted)
        found = found or self._matching(lambda header: header.casefold() == wanted.casefold())
        found = found or self._matching(lambda header: simple(header) == wanted.casefold())
        if not found and self.kind == "json" and "." in wanted:
            return self.named(wanted.partition(".")[2])
        return found

    def find(self, role: str, wanted: str | None = None, *, loosely: bool = True) -> int | None:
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
            found = self.named(wanted)
            if not found:
                raise InputError(f"{self.name}: no column {quoted(wanted)} (--{role}-column); {self.listing}")
        else:
            # A label describes a whole series, so it is never the load, and seldom the time.
            last = self.labels if role in ("load", "time") else frozenset()
            tiers = ((role,), ROLES[role], *((name,) for name in ALSO.get(role, ()) if loosely))
            names = [simple(header) for header in self.headers]
            found = []
            for among_labels in (False,) if role == "load" else (False, True):
                for tier in tiers:
                    found = found or [
                        i for i, name in enumerate(names) if name in tier and (i in last) == among_labels
                    ]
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
        if self.kind not in ("text", "workbook"):
            return f"the columns are {some(self.headers, 16)}"
        return f"the header has {some(self.headers, 12)}{hint}"

    def _matching(self, fits: Callable[[str], bool]) -> list[int]:
        return [index for index, header in enumerate(self.headers) if fits(header)]
