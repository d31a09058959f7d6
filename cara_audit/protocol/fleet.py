"""A user's fleet as the protocol sees it: loads on a grid, a clock, placements, and the inventory."""

import functools
from dataclasses import dataclass
from typing import Literal

import numpy as np

from cara_audit.errors import Doubt
from cara_audit.protocol.records import Big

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
class Measure:
    """Each host's `cores`, `cost` or `memory`, in 10^-places of `unit`. The label is its column."""

    name: str
    label: str
    unit: str
    places: int
    hosts: tuple[int, ...]


@dataclass(frozen=True)
class Group:
    """The VMs that share a label, in increasing order."""

    label: str
    vms: tuple[int, ...]


@dataclass(frozen=True)
class Rule:
    """These VMs, or all if None, may go only to these hosts. docs/format.md lists the kinds."""

    kind: str
    label: str
    vms: tuple[int, ...] | None
    hosts: tuple[int, ...]


@dataclass(frozen=True)
class Partition:
    """A column of the hosts, such as their room: its name, and each host's value."""

    label: str
    values: tuple[str, ...]


@dataclass(frozen=True)
class MemoryUse:
    """Each host's memory, where 2^GRID is the largest host's, which is `full` of `unit`."""

    capacities: tuple[int, ...]
    full: str  # a real, as the format writes it
    unit: str


@dataclass(frozen=True)
class MinHosts:
    """A consolidation leaves a cluster this many hosts. The label says why."""

    cluster: str
    hosts: int
    label: str


@dataclass(frozen=True)
class Inventory:
    """The hosts of a placement, and the rules on its VMs. Hosts and VMs are increasing positions."""

    capacities: tuple[int, ...]
    clusters: tuple[str, ...]  # of each host; "" is the unnamed cluster
    ceiling: str = "1"  # a decimal: the share of its capacity above which a host is overloaded
    drained: tuple[int, ...] = ()
    kept: tuple[int, ...] = ()  # the hosts that a consolidation may not free
    limits: tuple[Limit, ...] = ()  # by name
    apart: tuple[Group, ...] = ()  # by label
    together: tuple[Group, ...] = ()
    rules: tuple[Rule, ...] = ()  # by kind and label
    zones: Partition | None = None  # what `apart` keeps VMs apart by; None is the host
    memory: tuple[int, ...] | None = None  # of each VM, for the price of its move
    mend: bool = False
    failover: Literal["none", "kept", "full"] = "none"
    pairs: bool = False  # each two hosts are lost too
    sites: Partition | None = None  # hosts that are lost together
    memory_use: MemoryUse | None = None
    min_hosts: tuple[MinHosts, ...] = ()  # by cluster
    lifted: tuple[str, ...] = ()  # the limits that --overcommit made infinite
    offline: tuple[int, ...] = ()  # stopped VMs and templates
    measures: tuple[Measure, ...] = ()  # by name
    nowhere: tuple[int, ...] = ()  # drained hosts that are not real: the homes of VMs to be made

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


@dataclass(frozen=True)
class StandIn:
    """A VM that has loads of its own only from step `first` up to `end`, and otherwise at least `like`'s."""

    vm: int
    like: int
    first: int
    end: int


@dataclass(frozen=True)
class Supplied:
    """What of the loads was not measured, as docs/format.md defines it."""

    stand_ins: tuple[StandIn, ...] = ()  # by VM
    strays: tuple[str, ...] = ()
    spread: Big = Big(0)  # noqa: RUF009
    filled: int = 0


@dataclass(frozen=True, eq=False)
class Supply:
    """As `Supplied`, before it is known which steps are tested. The arrays are by step."""

    stand_ins: tuple[StandIn, ...] = ()
    strays: tuple[str, ...] = ()
    spread: np.ndarray | None = None  # on the grid
    filled: np.ndarray | None = None

    def over(self, steps: slice) -> Supplied:
        spread, filled = (
            0 if part is None else sum(part[steps].tolist()) for part in (self.spread, self.filled)
        )
        return Supplied(self.stand_ins, self.strays, Big(spread), filled)


@dataclass(frozen=True, eq=False)
class Fleet:
    """`loads[vm, step]` is floor(binary64(load / capacity) * 2^44); in scenes, step = scene * horizon + time.

    The capacity is the largest host's. One given for each time of the horizon assumes that a history's
    windows start at step 0. With `inventory.memory_use`, as many rows again hold each VM's memory in use.
    """

    kind: Literal["history", "scenes"]
    vms: tuple[str, ...]
    loads: np.ndarray
    horizon: int
    placement: Placement | None
    candidate: Placement | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    inventory: Inventory | None = None  # exactly when there is a placement
    capacity: float | None = None  # the largest host's, in the loads' unit; None if it varies
    stamps: Stamps | None = None  # of a history
    reading: str | None = None  # JSON: all that is needed to read later loads by the same rules
    unit: str = ""  # of the loads, if the files stated one
    doubts: tuple[Doubt, ...] = ()
    supply: Supply = Supply()

    @functools.cached_property
    def to_be_made(self) -> frozenset[int]:
        if self.placement is None or self.inventory is None:
            return frozenset()
        return frozenset(np.flatnonzero(np.isin(self.placement.action, self.inventory.nowhere)).tolist())

    @property
    def windows(self) -> int:
        return int(self.loads.shape[1] // self.horizon)


@dataclass(frozen=True, eq=False)
class Later:
    """Loads that came after the commitment, on the grid and the clock of the history."""

    loads: np.ndarray
    notes: tuple[str, ...]
    doubts: tuple[Doubt, ...] = ()
    supply: Supply = Supply()
