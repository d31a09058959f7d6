"""Loads as they stand in the files, one entry for each, before any clock or rule is applied."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw, hint
from cara_audit.inputs.names import Where, natural, ranks
from cara_audit.inputs.series.columns import FEW_VALUES, Tag
from cara_audit.inputs.series.sizes import Sizes
from cara_audit.inputs.series.times import KIND_NAMES, Kind
from cara_audit.inputs.tables.numeric import rescaled
from cara_audit.inputs.tables.units import header_unit
from cara_audit.protocol.limits import check_size
from cara_audit.units import CORES, COUNT, Unit, ratio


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
    capacity: np.ndarray | None = None
    unit: Unit | None = None
    size: np.ndarray | None = None  # For --share-of, where the table has it.
    size_unit: Unit | None = None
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
        rows = rows[self.size[rows] > 0]
        return {
            self.vms[self.vm[row]]: float(self.size[row])
            for row in rows[np.diff(self.vm[rows], append=-1) != 0]
        }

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

    def take(self, rows: np.ndarray) -> "Samples":
        where = self.where
        return replace(
            self,
            vm=self.vm[rows],
            scene=self.scene[rows] if len(self.scenes) > 1 else constant(len(rows)),
            time=self.time[rows],
            load=self.load[rows],
            where=lambda index: where(int(rows[index])),
            capacity=None if self.capacity is None else self.capacity[rows],
            size=None if self.size is None else self.size[rows],
            tags=tuple(tag.take(rows) for tag in self.tags),
            parts=tuple(tag.take(rows) for tag in self.parts),
            sources=tuple(tag.take(rows) for tag in self.sources),
        )

    def kept(self, which: np.ndarray) -> "Samples":
        return self if which.all() else self.take(np.flatnonzero(which))

    def present(self) -> list[str]:
        """The VMs that have a sample."""
        seen = np.zeros(len(self.vms), bool)
        seen[self.vm] = True
        return [self.vms[vm] for vm in np.flatnonzero(seen)]

    def some_vms(self, most: int) -> "Samples":
        return self.only(self.vms[:: -(-len(self.vms) // most)])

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


def join(name: str, parts: Sequence[Samples]) -> Samples:
    for part in parts:
        if part.kind != parts[0].kind:
            raise Flaw(
                f"{part.name}: its times are {KIND_NAMES[part.kind]}, but those of {parts[0].name} are "
                f"{KIND_NAMES[parts[0].kind]}",
                hint("see {} and {}", "--time-unit", "--timezone"),
            )
    vms, vm = _merged([part.vms for part in parts], [part.vm for part in parts])
    scenes, scene = _merged([part.scenes for part in parts], [part.scene for part in parts])
    check_size(name, vms=len(vms))
    starts = np.cumsum([0, *(len(part.load) for part in parts)])
    places = [part.where for part in parts]

    def where(index: int) -> str:
        part = int(np.searchsorted(starts, index, "right")) - 1
        return places[part](index - int(starts[part]))

    def filled(columns: list[np.ndarray | None]) -> np.ndarray | None:
        if all(column is None for column in columns):
            return None
        pairs = zip(parts, columns, strict=True)
        return np.concatenate([np.full(len(p.load), np.nan) if c is None else c for p, c in pairs])

    headed = len({header_unit(part.load_header) for part in parts}) > 1
    stated = [part.unit or (header_unit(part.load_header) if headed else None) for part in parts]
    unit, factors = _common_unit(parts, stated, [part.load for part in parts], "loads")
    size_unit, scales = _common_unit(parts, [p.size_unit for p in parts], [p.size for p in parts], "sizes")
    return Samples(
        name,
        vms,
        vm,
        scenes,
        scene,
        parts[0].kind,
        np.concatenate([part.time for part in parts]),
        np.concatenate([rescaled(part.load, factor) for part, factor in zip(parts, factors, strict=True)]),
        where,
        filled([part.capacity for part in parts]),
        unit,
        filled([None if p.size is None else rescaled(p.size, k) for p, k in zip(parts, scales, strict=True)]),
        size_unit,
        _joined_sizes(parts),
        parts[0].vm_header,
        parts[0].load_header,
        _joined_tags(parts),
    )


def _merged(names: list[tuple[str, ...]], codes: list[np.ndarray]) -> tuple[tuple[str, ...], np.ndarray]:
    every = [one for some in names for one in some]
    ordered = natural(every)
    if len(ordered) == 1:
        return ordered, constant(sum(map(len, codes)))
    rank = ranks(every, ordered)
    offsets = np.cumsum([0, *map(len, names)])
    return ordered, np.concatenate(
        [rank[offset:][code] for offset, code in zip(offsets, codes, strict=False)]
    )


def _joined_sizes(parts: Sequence[Samples]) -> tuple[Sizes, ...]:
    seen: dict[str, Sizes] = {}
    of: dict[str, dict[str, float]] = {}
    for sizes in (sizes for part in parts for sizes in part.seen_sizes):
        of.setdefault(sizes.name, {}).update(sizes.of)
        seen[sizes.name] = replace(sizes, of=of[sizes.name])
    return tuple(seen.values())


def _joined_tags(parts: Sequence[Samples]) -> tuple[Tag, ...]:
    """A file that lacks a column has the empty value in it."""
    tags = []
    own = [{tag.name: tag for tag in part.tags} for part in parts]
    for name in list(dict.fromkeys(name for found in own for name in found))[:64]:
        each = [
            found.get(name) or Tag(name, ("",), constant(len(p.load)))
            for found, p in zip(own, parts, strict=True)
        ]
        if sum(len(tag.values) for tag in each) <= 2**20:
            values, codes = _merged([tag.values for tag in each], [tag.codes for tag in each])
            is_number = any(tag.is_number for tag in each)
            if len(values) > 1:
                codes = codes.astype(np.min_scalar_type(len(values)))
            if not is_number or len(values) <= FEW_VALUES:
                tags.append(Tag(name, values, codes, is_number))
    return tuple(tags)


def _common_unit(
    parts: Sequence[Samples], units: list[Unit | None], columns: list[np.ndarray | None], what: str
) -> tuple[Unit | None, list[Fraction]]:
    """The largest of the files' units, and what turns each file's numbers into it."""
    if not any(units):
        return None, [Fraction(1)] * len(parts)
    target = max(filter(None, units), key=lambda unit: (unit.factor, unit.name))
    factors = []
    for part, unit, column in zip(parts, units, columns, strict=True):
        plain = target in (CORES, COUNT) or column is None or not (column > 0).any()
        factor = ratio(unit or target, target) if unit or plain else None
        if factor is None:
            raise InputError(
                f"{part.name}: its {what} {f'are in {unit.name}' if unit else 'state no unit'}, but those of "
                f"{parts[units.index(target)].name} are in {target.name}"
            )
        factors.append(factor)
    return target, factors
