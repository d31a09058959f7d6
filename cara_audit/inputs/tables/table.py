"""A table from any file format, and the finding of its columns."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import Literal

import numpy as np
import pyarrow as pa

from cara_audit.errors import InputError
from cara_audit.inputs.column_names import ALSO, ROLES
from cara_audit.inputs.flaws import Flaw
from cara_audit.inputs.headers import key_of, looks_like_data, squeezed
from cara_audit.inputs.names import Where
from cara_audit.inputs.notes import Notes
from cara_audit.protocol.limits import MAX_LOADS
from cara_audit.words import quoted, some

MAX_CELLS = 2**30
MAX_COLUMNS = 2**17
_NO_HEADER = "if the file has no header, use --no-header"


def check_shape(name: str, rows: int, columns: int) -> None:
    for what, found, most in (
        ("columns", columns, MAX_COLUMNS),
        ("rows", rows, MAX_LOADS),
        ("cells", rows * columns, MAX_CELLS),
    ):
        if found > most:
            cause = f"{name}: at least {found:,} {what}, and the limit is {most:,}"
            raise InputError(cause, code="too-large", limit=most)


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
        found = [i for i, one in enumerate(self.headers) if one == wanted]
        found = found or [i for i, one in enumerate(self.headers) if one.casefold() == wanted.casefold()]
        found = found or [i for i, one in enumerate(self.headers) if key_of(one) == squeezed(wanted) != ""]
        if not found and self.kind == "json" and "." in wanted:
            return self.named(wanted.partition(".")[2])
        return found

    def numbered(self, wanted: str) -> int | None:
        """The column at this position, counted from 1."""
        if re.fullmatch("[0-9]{1,6}", wanted) and 1 <= int(wanted) <= len(self.headers):
            return int(wanted) - 1
        return None

    def find(self, role: str, wanted: str | None = None, *, loosely: bool = True) -> int | None:
        """The column that `wanted` names or numbers; without it, the one whose header fits the role."""
        found = self._asked_for(role, wanted) if wanted else self._fitting(role, loosely)
        if len(found) > 1:
            choices = " and ".join(f"{index + 1} ({quoted(self.headers[index])})" for index in found[:5])
            remedy = "keep one" if role == "capacity" else f"choose with --{role}-column"
            cause = f"{self.name}: columns {choices} could each be the {role}"
            raise Flaw(cause, remedy, code="two-columns", role=role)
        return found[0] if found else None

    def _asked_for(self, role: str, wanted: str) -> list[int]:
        index = self.numbered(wanted)
        if index is None:
            if found := self.named(wanted):
                return found
            cause = f"{self.name}: no column {quoted(wanted)} (--{role}-column)"
            raise Flaw(cause, *self._if_data, listing=self.listing, code="no-column", role=role)
        if self.has_header and self.separator and looks_like_data(self.headers[index]):
            cause = f"{self.name}: the header {quoted(self.headers[index])} looks like data"
            raise Flaw(cause, _NO_HEADER, code="no-header")
        return [index]

    def _fitting(self, role: str, loosely: bool) -> list[int]:
        tiers = [(role,), ROLES[role]]
        if loosely:
            tiers += [(name,) for name in ALSO.get(role, ())]
        # A label describes a whole series, so it is never the load, and seldom the time.
        every = set(range(len(self.headers)))
        groups = [every - self.labels] if role in ("load", "time") else [every]
        if role == "time":
            groups.append(set(self.labels))
        keys = [key_of(header) for header in self.headers]
        for group, tier in product(groups, tiers):
            if found := [index for index, key in enumerate(keys) if key in tier and index in group]:
                return found
        return []

    def missing(self, role: str, *also: str) -> Flaw:
        cause = f"{self.name}: no {role.replace('vm', 'VM')} column"
        remedies = f"name it with --{role}-column", *also, *self._if_data
        return Flaw(cause, *remedies, listing=self.listing, code="no-column", role=role)

    def note_choice(self, role: str, index: int | None, notes: Notes) -> None:
        if index is not None and self.headers[index].casefold() != role:
            which = quoted(self.headers[index]) if self.has_header else f"number {index + 1}"
            notes.say(f"The {role.replace('vm', 'VM')} column is {which}.")

    @property
    def listing(self) -> str:
        if not self.has_header:
            return f"the columns are 1 to {len(self.headers)}"
        if self.kind not in ("text", "workbook"):
            return f"the columns are {some(self.headers, 16)}"
        return f"the header has {some(self.headers, 12)}"

    @property
    def _if_data(self) -> list[str]:
        is_text = self.has_header and self.kind in ("text", "workbook")
        return [_NO_HEADER] if is_text and any(map(looks_like_data, self.headers)) else []
