"""A user's fleet as the protocol sees it: loads on a grid, a clock, placements, and the inventory."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

GRID = 44  # the largest host's capacity is 2^GRID
SMALLEST_HOST = 1 << (GRID - 10)


@dataclass(frozen=True)
class Placement:
    """`action[i]` is the host of VM i, as a position in `hosts`.

    Hosts that hold a VM come first, in order of first appearance. With an inventory, empty hosts follow,
    and a candidate has the same `hosts` as the placement.
    """

    hosts: tuple[str, ...]
    action: tuple[int, ...]


@dataclass(frozen=True)
class Limit:
    """An allocated size, such as memory: what each host has and each VM takes, in 10^-places of `unit`."""

    name: str
    unit: str
    places: int
    hosts: tuple[int, ...]
    vms: tuple[int, ...]


@dataclass(frozen=True)
class Group:
    """The two or more VMs that share a label, in increasing order."""

    label: str
    vms: tuple[int, ...]


@dataclass(frozen=True)
class Inventory:
    """The hosts of a placement, and the rules on its VMs. Hosts and VMs are increasing positions."""

    capacities: tuple[int, ...]
    clusters: tuple[str, ...]  # of each host; "" is the unnamed cluster
    drained: tuple[int, ...] = ()
    limits: tuple[Limit, ...] = ()  # by name
    pinned: tuple[int, ...] = ()
    apart: tuple[Group, ...] = ()  # by label
    together: tuple[Group, ...] = ()

    @property
    def usable_hosts(self) -> int:
        return len(self.capacities) - len(self.drained)

    @staticmethod
    def alike(hosts: int) -> "Inventory":
        return Inventory((1 << GRID,) * hosts, ("",) * hosts)


@dataclass(frozen=True)
class Stamps:
    """Step k of a history starts at origin + k * length, in millionths of a second or of a step number.

    An `instant` counts from 1970 in UTC, and a `wall` time likewise but with no zone stated.
    """

    kind: Literal["step", "seconds", "wall", "instant"]
    origin: int
    length: int

    @property
    def dated(self) -> bool:
        return self.kind in ("instant", "wall")


@dataclass(frozen=True, eq=False)
class Fleet:
    """`loads[vm, step]` is floor(binary64(load / capacity) * 2^44); in scenes, step = scene * horizon + time.

    The capacity is the largest host's. One given for each time of the horizon assumes that a history's
    windows start at step 0.
    """

    kind: Literal["history", "scenes"]
    vms: tuple[str, ...]
    loads: np.ndarray
    horizon: int
    placement: Placement | None
    candidate: Placement | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()  # doubts about what the loads mean
    inventory: Inventory | None = None  # exactly when there is a placement, but in format 1 never
    capacity: float | None = None  # the largest host's, in the loads' unit; None if it varies
    stamps: Stamps | None = None  # of a history
    reading: str | None = None  # JSON: all that is needed to read later loads by the same rules

    @property
    def windows(self) -> int:
        return int(self.loads.shape[1] // self.horizon)


@dataclass(frozen=True, eq=False)
class Later:
    """Loads that came after the commitment, on the grid and the clock of the history."""

    loads: np.ndarray
    notes: tuple[str, ...]
