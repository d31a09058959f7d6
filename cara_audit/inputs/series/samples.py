"""Loads as they stand in the files, one entry for each, before any clock or rule is applied."""

from dataclasses import dataclass, replace

import numpy as np

from cara_audit.inputs.flaws import Flaw
from cara_audit.inputs.names import Where
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series.columns import Tag
from cara_audit.inputs.series.sizes import Sizes
from cara_audit.inputs.series.times import KIND_NAMES, Kind
from cara_audit.inputs.tables.numeric import Amounts
from cara_audit.units import Unit


@dataclass(frozen=True)
class Wanted:
    """What is wanted of a file. `label` is its name in a folder, where it may name a VM or a scene.

    Loads at times before `since`, of that kind, are not even parsed. With --step, the steps count from there.
    """

    options: ReadOptions
    scenes: bool
    capacity: bool
    label: str | None = None
    since: tuple[Kind, int] | None = None


@dataclass(frozen=True)
class Samples:
    """`vm` and `scene` index the names, which are in natural order. A history is one unnamed scene."""

    name: str
    vms: tuple[str, ...]
    vm: np.ndarray
    scenes: tuple[str, ...]
    scene: np.ndarray
    kind: Kind
    time: np.ndarray
    load: np.ndarray
    where: Where
    capacity: Amounts | None = None
    unit: Unit | None = None
    size: Amounts | None = None  # For --share-of, where the table has it.
    seen_sizes: tuple[Sizes, ...] = ()
    vm_header: str = ""
    load_header: str = ""
    tags: tuple[Tag, ...] = ()
    parts: tuple[Tag, ...] = ()  # The tags that tell apart the series which make up one VM.
    sources: tuple[Tag, ...] = ()  # Those that change when another host takes over a series.
    is_text: bool = False  # Whether they are from one file of plain rows.
    last_vm: str | None = None  # Whose load that file ends with.

    def place(self, vm: str, scene: int, time: int) -> str:
        """Where the files come nearest to this VM at this time."""
        rows = np.flatnonzero((self.vm == (*self.vms, vm).index(vm)) & (self.scene == scene))
        return self.where(int(rows[np.abs(self.time[rows] - time).argmin()])) if len(rows) else self.name

    def latest_sizes(self) -> dict[str, float]:
        if self.size is None:
            return {}
        rows = in_order(self.vm, self.time)
        rows = rows[self.size.values[rows] > 0]
        last = rows[np.diff(self.vm[rows], append=-1) != 0]
        return {self.vms[self.vm[row]]: float(self.size.values[row]) for row in last}

    def varies(self, column: np.ndarray) -> bool:
        """Whether it has two values for some VM."""
        one = np.zeros(len(self.vms), column.dtype)
        one[self.vm] = column
        return bool((one[self.vm] != column).any())

    def require_kind(self, kind: Kind, of: str) -> None:
        if self.kind != kind:
            cause = f"its times are {KIND_NAMES[self.kind]}, but those of {of} are {KIND_NAMES[kind]}"
            raise Flaw(f"{self.name}: {cause}", "see --time-unit and --timezone", code="clock")

    @property
    def metric(self) -> str:
        """What the loads are called."""
        names = (tag.held() for tag in self.tags if tag.sort == "metric")
        return next((held[0] for held in names if len(held) == 1 and held[0]), self.load_header)

    def series(self) -> np.ndarray:
        """A number for each VM, scene and part."""
        series = self.vm if len(self.scenes) == 1 else self.scene.astype(np.int64) * len(self.vms) + self.vm
        for tag in self.parts:
            series = refined(series, tag)
        return series

    def spacings(self, which: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The times between the neighbouring samples of each series, from the shortest up."""
        return np.sort(spacings_of(self.series()[which], self.time[which]))

    def take(self, rows: np.ndarray) -> "Samples":
        where = self.where
        return replace(
            self,
            vm=self.vm[rows],
            scene=self.scene[rows] if len(self.scenes) > 1 else constant(len(rows)),
            time=self.time[rows],
            load=self.load[rows],
            where=lambda index: where(int(rows[index])),
            capacity=self.capacity and Amounts(self.capacity.values[rows], self.capacity.unit),
            size=self.size and Amounts(self.size.values[rows], self.size.unit),
            tags=tuple(tag.take(rows) for tag in self.tags),
            parts=tuple(tag.take(rows) for tag in self.parts),
            sources=tuple(tag.take(rows) for tag in self.sources),
        )

    def kept(self, which: np.ndarray) -> "Samples":
        return self if which.all() else self.take(np.flatnonzero(which))

    def present(self) -> list[str]:
        """The VMs that have a sample."""
        return [self.vms[vm] for vm in np.flatnonzero(np.bincount(self.vm))]

    def only(self, vms: tuple[str, ...]) -> "Samples":
        if vms == self.vms:
            return self
        rank = {name: index for index, name in enumerate(vms)}
        vm = np.array([rank.get(name, -1) for name in self.vms], np.int32)[self.vm]
        return replace(self, vms=vms, vm=vm).kept(vm >= 0)


def constant(count: int) -> np.ndarray:
    """The index of the only name, for every sample, in no memory."""
    return np.broadcast_to(np.int32(0), count)


def refined(series: np.ndarray, tag: Tag) -> np.ndarray:
    """Numbers for the series, once the tag's values are told apart too."""
    if len(series) and series.max() >= 2**40:
        series = np.unique(series, return_inverse=True)[1]
    return series.astype(np.int64) * len(tag.values) + tag.codes


def in_order(series: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The rows by series, then time. Most exports need no sorting by time, which is the slow part."""
    small = len(series) and series.max() < 2**16
    order = np.argsort(series.astype(np.uint16) if small else series, kind="stable")
    times = time[order]
    numbers = series[order]
    if ((times[1:] >= times[:-1]) | (numbers[1:] != numbers[:-1])).all():
        return order
    del times, numbers, order
    return np.lexsort((time, series))


def spacings_of(series: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The times between one series' neighbouring samples, by series and time. Repeats make none."""
    order = in_order(series, time)
    together = np.diff(series[order]) == 0
    spacings = time[order]
    del order
    spacings = np.diff(spacings)
    return spacings[together & (spacings > 0)]


def near(spacings: np.ndarray, length: int) -> np.ndarray:
    """Those of the sorted spacings that are within a quarter of `length`."""
    start, stop = np.searchsorted(spacings, (length - length // 4, length + length // 4 + 1))
    return spacings[start:stop]
