"""What only a fleet's page shows."""

from decimal import Decimal

from msgspec import Struct

BARS = 120
Point = tuple[float, float]


class Load(Struct, frozen=True):
    """One host under one placement. Loads are shares of its capacity."""

    vms: int
    mean: float  # these three are of the latest bank
    peak: float
    overloaded: float  # the share of scenes
    bars: tuple[float, ...]  # the highest load in each of at most BARS stretches, from the search's bank on
    over: tuple[bool, ...]  # whether each has an overload


class Taken(Struct, frozen=True):
    """One limit of one host: what it has, and what its VMs take."""

    name: str
    unit: str
    most: Decimal
    before: Decimal
    after: Decimal


class Host(Struct, frozen=True):
    name: str
    before: Load
    after: Load
    cluster: str
    capacity: Decimal
    limits: tuple[Taken, ...]


class Week(Struct, frozen=True):
    """One placement in each hour from Monday 00:00, as shares of capacity. An hour with no loads has 0."""

    peaks: tuple[float, ...]  # the highest load of any host
    means: tuple[float, ...]  # of the hosts in use together


class Pictures(Struct, frozen=True):
    hosts: tuple[Host, ...]
    moved: bool  # whether before and after differ
    latest: str  # the latest bank's role
    weeks: tuple[Week, ...]  # before and after, if the loads have dates
    wealth: dict[str, tuple[Point, ...]]  # of V, R and S: the scenes seen, and log10 of the wealth
