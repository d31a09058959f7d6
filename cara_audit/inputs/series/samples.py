"""Loads as they stand in the files, one entry for each, before any clock or rule is applied."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.names import Where, natural, ranks
from cara_audit.inputs.series.times import KIND_NAMES, Kind
from cara_audit.protocol.limits import check_size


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

    def only(self, vms: tuple[str, ...]) -> "Samples":
        if vms == self.vms:
            return self
        rank = {name: index for index, name in enumerate(vms)}
        vm = np.array([rank.get(name, -1) for name in self.vms], np.int32)[self.vm]
        rows, where = np.flatnonzero(vm >= 0), self.where
        return replace(
            self,
            vms=vms,
            vm=vm[rows],
            scene=self.scene[rows],
            time=self.time[rows],
            load=self.load[rows],
            where=lambda index: where(int(rows[index])),
            capacity=None if self.capacity is None else self.capacity[rows],
        )


def constant(count: int) -> np.ndarray:
    """The index of the only name, for every sample, in no memory."""
    return np.broadcast_to(np.int32(0), count)


def join(name: str, parts: Sequence[Samples]) -> Samples:
    for part in parts:
        if part.kind != parts[0].kind:
            raise InputError(
                f"{part.name}: its times are {KIND_NAMES[part.kind]}, but those of {parts[0].name} are "
                f"{KIND_NAMES[parts[0].kind]}; see --time-unit and --timezone"
            )
    vms = natural(vm for part in parts for vm in part.vms)
    scenes = natural(scene for part in parts for scene in part.scenes)
    check_size(name, vms=len(vms))
    starts = np.cumsum([0, *(len(part.load) for part in parts)])
    places = [part.where for part in parts]

    def where(index: int) -> str:
        part = int(np.searchsorted(starts, index, "right")) - 1
        return places[part](index - int(starts[part]))

    def merged(names: list[tuple[str, ...]], codes: list[np.ndarray], ordered: tuple[str, ...]) -> np.ndarray:
        rank = ranks([one for some in names for one in some], ordered)
        offsets = np.cumsum([0, *map(len, names)])
        return np.concatenate([rank[offset:][code] for offset, code in zip(offsets, codes, strict=False)])

    capacity = None
    if any(part.capacity is not None for part in parts):
        capacity = np.concatenate(
            [np.full(len(part.load), np.nan) if part.capacity is None else part.capacity for part in parts]
        )
    return Samples(
        name,
        vms,
        merged([part.vms for part in parts], [part.vm for part in parts], vms),
        scenes,
        merged([part.scenes for part in parts], [part.scene for part in parts], scenes),
        parts[0].kind,
        np.concatenate([part.time for part in parts]),
        np.concatenate([part.load for part in parts]),
        where,
        capacity,
    )
