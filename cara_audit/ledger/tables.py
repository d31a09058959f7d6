"""The three tables, and the reading interface that a database and an export share."""

import json
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Self

import numpy as np

from cara_audit.errors import MalformedError, UndecidedError
from cara_audit.ledger import limits
from cara_audit.ledger.entries import FORMAT, Entry, check_body_size

TABLES = {
    "entries": {
        "seq": "BIGINT",
        "kind": "VARCHAR",
        "body": "VARCHAR",
        "prev_hash": "VARCHAR",
        "hash": "VARCHAR",
        "signature": "VARCHAR",
    },
    "burdens": {
        "seq": "BIGINT",
        "action": "INTEGER",
        "scene": "INTEGER",
        "hosts": "INTEGER",
        "steps": "INTEGER",
        "excess": "BIGINT",
    },
    "loads": {"vm": "INTEGER", "step": "INTEGER", "load": "BIGINT"},
}
DTYPES = {"BIGINT": "int64", "INTEGER": "int32"}
ROW_LIMITS = {"entries": limits.MAX_ENTRIES, "burdens": limits.MAX_BURDENS, "loads": limits.MAX_LOADS}

Columns = list[np.ndarray]


def cause(error: BaseException) -> str:
    """What a library said, in one short line."""
    return str(error).strip().partition("\n")[0][:300]


def refuse_newer(body: str) -> None:
    """Raise UndecidedError if this first body declares a later format, whose rules we cannot know."""
    check_body_size(body)
    try:
        fields = json.loads(body)
    except (ValueError, RecursionError):
        return
    version = fields.get("format") if isinstance(fields, dict) else None
    if type(version) is int and version > FORMAT:
        raise UndecidedError(
            f"the ledger has format {version}, newer than this program's {FORMAT}; upgrade cara-audit"
        )


def _grid(batches: Iterator[Columns], height: int, width: int, depth: int, what: str) -> np.ndarray:
    """Rows of (i, j, values...), in any order, as an array. Each (i, j) must occur exactly once."""
    size = height * width
    wrong = f"{what} are not a complete {height} x {width} grid"
    if height < 0 or width < 0 or max(height, width) >> 31:
        raise MalformedError(wrong)
    grid = np.empty((size, depth), np.int64)
    seen = np.zeros(size, bool)
    count = 0
    for i, j, *values in batches:
        if not len(i):
            continue
        count += len(i)
        if count > size or min(i.min(), j.min()) < 0 or i.max() >= height or j.max() >= width:
            raise MalformedError(f"{wrong}: there are extra rows or rows outside it")
        index = i.astype(np.intp) * width + j
        seen[index] = True
        for place, column in enumerate(values):
            grid[:, place][index] = column
    if not seen.all():
        raise MalformedError(f"{wrong}: {size - int(seen.sum())} of its rows are missing")
    return grid.reshape(height, width, depth)


class Ledger(ABC):
    """What a ledger stores. No method checks a hash or a signature."""

    path: Path

    @abstractmethod
    def entries(self) -> Iterator[Entry]:
        """Every stored entry in order of seq. Other methods may be called meanwhile."""

    @abstractmethod
    def scan(self, table: str, names: list[str] | None = None) -> Iterator[Columns]:
        """All rows of `burdens` or `loads` as stored, in batches of these columns, or of all."""

    def burden_counts(self) -> dict[int, int]:
        """The number of `burdens` rows for each seq that has any."""
        counts: Counter[int] = Counter()
        for (seqs,) in self.scan("burdens", ["seq"]):
            values, totals = np.unique(seqs, return_counts=True)
            counts.update(dict(zip(values.tolist(), totals.tolist(), strict=True)))
            limits.within(len(counts), limits.MAX_ENTRIES, "entries with burdens")
        limits.within(max(counts.values(), default=0), limits.MAX_ENTRY_BURDENS, "burdens rows for one entry")
        return counts

    def load_count(self) -> int:
        return sum(len(columns[0]) for columns in self.scan("loads"))

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _entries_at(self, seqs: set[int]) -> Iterator[Entry]: ...

    @abstractmethod
    def _burden_rows(self, seq: int, expected: int) -> Iterator[Columns]:
        """One entry's rows, without the seq column. May stop once there are more than `expected`."""

    def fetch(self, seqs: Sequence[int]) -> list[Entry]:
        """These entries, in the order asked for. Each must be stored exactly once."""
        wanted = [int(seq) for seq in seqs]
        found: dict[int, Entry] = {}
        for entry in self._entries_at({seq for seq in wanted if abs(seq) < 1 << 63}):
            if entry.seq in found:
                raise MalformedError(f"entry {entry.seq} is stored more than once")
            found[entry.seq] = entry
        try:
            return [found[seq] for seq in wanted]
        except KeyError as error:
            raise MalformedError(f"the ledger has no entry {error}") from None

    def burdens(self, seq: int, actions: int, scenes: int) -> np.ndarray:
        """An entry's rows as int64 [actions, scenes, 3]: hosts, steps, excess."""
        seq, actions, scenes = int(seq), int(actions), int(scenes)
        limits.within(actions * scenes, limits.MAX_ENTRY_BURDENS, f"burdens rows for entry {seq}")
        rows = self._burden_rows(seq, actions * scenes)
        return _grid(rows, actions, scenes, 3, f"the burdens of entry {seq}")

    def loads(self, vms: int, steps: int) -> np.ndarray:
        """The stored loads as int64 [vms, steps]."""
        vms, steps = int(vms), int(steps)
        limits.within(vms * steps, limits.MAX_LOADS, "loads")
        return _grid(self.scan("loads"), vms, steps, 1, "the loads").reshape(vms, steps)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
