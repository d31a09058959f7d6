"""What the reading of loads needs to know of a placement."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Guests:
    """The VMs of a plan, and what the placement says of them. The others are positions in `vms`."""

    vms: tuple[str, ...]
    clusters: Sequence[str] = ()  # of each VM; empty where no stand-ins are taken
    stopped: Collection[int] = ()  # with the templates
    running: Collection[int] = ()  # by the word of a cell
    like: Mapping[int, int] = field(default_factory=dict)
    new: Collection[int] = ()  # to be made: each takes the loads of its `like` throughout

    @property
    def off(self) -> np.ndarray:
        return np.isin(np.arange(len(self.vms)), list(self.stopped))

    @property
    def absent(self) -> np.ndarray:
        """Those of which no loads are expected."""
        return np.isin(np.arange(len(self.vms)), [*self.stopped, *self.new])

    @property
    def on(self) -> list[str]:
        return [self.vms[vm] for vm in np.flatnonzero(~self.absent)]
