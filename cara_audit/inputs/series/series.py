"""Loads as the one reader gives them, to `run`, `inspect`, `--later` and `verify --loads` alike."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cara_audit.inputs.names import ranks
from cara_audit.inputs.series.capacity import Capacity
from cara_audit.inputs.series.clock import Clock
from cara_audit.units import Unit
from cara_audit.words import counted


@dataclass(frozen=True, eq=False)
class Series:
    """`values[vm, scene, step]` is not negative, and NaN where the files give no load.

    `place` says where the files come nearest to a VM, a scene and a time.
    """

    name: str
    vms: tuple[str, ...]
    values: np.ndarray
    clock: Clock
    place: Callable[[str, int, int], str]
    scenes: tuple[str, ...] = ()  # A history has none, and is held as one.
    unit: Unit | None = None
    header: str = ""  # Of their column.
    metric: str = ""  # What the files call the loads.
    are_fractions: bool = False  # Whether they may be shares, which only a capacity can tell.
    capacity: Callable[[Clock], Capacity] | None = None  # Of a capacity column, over some of the steps.
    sizes: Mapping[str, float] = field(default_factory=dict)  # Each VM's latest, with --share-of.
    spacing: int = 0  # The usual time between a VM's samples, with --step.
    last_vm: str | None = None  # Whose load the file ends with.
    is_text: bool = False  # Whether that is one file of plain rows, which can lose its end unnoticed.

    def during(self, start: int, stop: int) -> "Series":
        return replace(self, values=self.values[..., start:stop], clock=self.clock.during(start, stop))

    def only(self, vms: Sequence[str]) -> "Series":
        if tuple(vms) == self.vms:
            return self
        return replace(self, vms=tuple(vms), values=self.values[ranks(vms, self.vms)])

    def names(self, which: np.ndarray) -> list[str]:
        return [self.vms[vm] for vm in np.flatnonzero(which)]

    def describe(self) -> str:
        within = f"{counted(len(self.scenes), 'scene')} of " if self.scenes else ""
        extent = f"{within}{counted(self.clock.steps, 'step')}{self.clock.describe()}"
        return f"Read {counted(len(self.vms), 'VM')} over {extent}."
