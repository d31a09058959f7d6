"""The settings and the source of a registration, with their ranges: docs/format.md as types."""

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from math import inf
from typing import Annotated, ClassVar, Literal

from cara_audit.verify.record.shapes import (
    DISTINCT,
    INCREASING,
    Big,
    Dialect,
    Hex,
    Name,
    Real,
    Rule,
    between,
    one_of,
    only_in,
    sized,
)

POLICIES = ("cara", "incumbent", "global96", "projblind", "ils", "alns")
GENERATORS = ("global96", "projblind", "evacuation", "ils", "alns")
MOST_VMS = 16384
MOST_RULES = 16384  # of one kind

Policy = Annotated[str, one_of(*POLICIES)]
Generator = Annotated[str, one_of(*GENERATORS)]
GeneratorOrder = Annotated[tuple[Generator, ...], sized(5), DISTINCT]
Level = Annotated[Decimal, between("0.000001", "0.2")]
Share = Annotated[Decimal, between(0, 1)]
UpToFour = Annotated[Decimal, between(0, 4)]
Scenes = Annotated[int, between(1, 4096)]
Count = Annotated[int, between(0, 2**32)]
Budget = Annotated[Decimal, between("0.000001", "0.5")]

_NO_TAIL_EQUALS_IT = Rule(
    "a denominator that is no power of two", lambda level: Fraction(level).denominator.bit_count() > 1
)
_IN_POLICY_ORDER = Rule(
    "cara, incumbent, then other policies in their order",
    lambda names: names == ("cara", "incumbent", *(name for name in POLICIES[2:] if name in names)),
)
_LOW_THEN_HIGH = Rule("low, then high", lambda ends: len(ends) == 2 and ends[0] <= ends[1])
_LARGEST_IS_FULL = Rule("a greatest capacity of 2^44", lambda capacities: 2**44 in capacities)
_POSITIVE = Rule("a positive real", lambda text: 0 < float(text) < inf and f"{float(text):.16e}" == text)
_SUMMABLE = Rule(
    "no negative size, and a sum below 2^53", lambda x: min(x, default=0) >= 0 and sum(x) < 2**53
)
_NOT_ALL_ZERO = Rule("a size that is not 0", any)

Sizes = Annotated[tuple[int, ...], _SUMMABLE]
Positions = Annotated[tuple[int, ...], INCREASING]
Values = tuple[Annotated[str, sized(0, 256)], ...]  # one for each host
Thousandths = tuple[Annotated[int, between(0, 2**40)], ...]
Notes = Annotated[tuple[Annotated[str, sized(0, 2048)], ...], sized(0, 256)]


def increasing(key: str) -> Rule:
    return Rule(f"increasing {key}s", lambda items: INCREASING.holds([getattr(x, key) for x in items]))


@dataclass(frozen=True)
class Settings:
    fit_scenes: Annotated[int, between(2, 4096)]
    search_scenes: Scenes
    cover_scenes: Scenes
    route_scenes: Scenes
    guard_scenes: Scenes
    certification_scenes: Annotated[int, between(1, 2**20)]
    evaluation_scenes: Annotated[int, between(0, 2**20)]
    z: Annotated[Decimal, between(0, 10)]
    shrinkage: Share
    factors: Annotated[int, between(0, 16)]
    max_vms_per_host: Annotated[int, between(0, 4096)]
    kappa: Annotated[Decimal, between("0.000001", 1000)]
    tolerance: Annotated[Decimal, between(0, "0.01")]
    level: Annotated[Level, _NO_TAIL_EQUALS_IT]
    guard_threshold: Annotated[Decimal, between(2, 1000000)]
    block_size: Annotated[int, between(2, 14)]
    prefix_size: Annotated[int, between(1, 32)]
    portfolio_size: Annotated[int, between(1, 5)]
    folds: Annotated[int, between(1, 16)]
    subsets: Annotated[int, between(0, 64)]
    blocks_per_seed: Annotated[int, between(0, 2**24)]
    max_moves: Annotated[int, between(1, MOST_VMS)] | None
    node_cap: Annotated[int, between(1, 2**40)]
    bound_cap: Annotated[int, between(1, 2**40)]
    bound: Literal["tight", "paper", "none"]
    seeds: Literal["global96", "recomposition"]
    generators: GeneratorOrder
    policies: Annotated[tuple[str, ...], _IN_POLICY_ORDER]
    global96_orders: Annotated[int, between(1, 1024)]
    evacuation_budget: Count
    ils_budget: Count
    alns_budget: Count
    recomposition_budget: Count
    gate_level: Level
    shifted_level: Level
    safeguard: Share
    resamples: Annotated[int, between(1, 100000)]
    learning_scenes: Annotated[int, between(0, 2**27)] = only_in(Dialect.FORMAT_2, 0)
    claims: Literal["all", "projected"] = only_in(Dialect.FORMAT_2, "all")
    claim_margin: Annotated[Decimal, between(2, 1000)] = only_in(Dialect.FORMAT_2, Decimal(200))
    ranking: Literal["certificate", "headroom"] = only_in(Dialect.FORMAT_2, "certificate")
    knee: Annotated[Decimal, between(0, "0.95")] = only_in(Dialect.FORMAT_2, Decimal("0.75"))
    overload_cost: Annotated[int, between(0, 16)] = only_in(Dialect.FORMAT_2, 2)
    move_price: Annotated[Decimal, between(0, 1000)] = only_in(Dialect.FORMAT_2, Decimal("0.04"))
    interrupted: Literal["finish", "recover"] = only_in(Dialect.FORMAT_2, "recover")
    budget: Budget | None = only_in(Dialect.FORMAT_3)

    @property
    def consolidates(self) -> bool:
        return self.budget is not None

    @property
    def proposers(self) -> list[str]:
        return [policy for policy in self.policies if policy != "incumbent"]

    def scenes(self, role: str) -> int:
        """The size of a role's bank."""
        return int(getattr(self, "evaluation_scenes" if role == "shifted" else f"{role}_scenes"))


@dataclass(frozen=True)
class Synthetic:
    grid: ClassVar[int] = 20
    placement: ClassVar[None] = None
    candidate: ClassVar[None] = None
    inventory: ClassVar[None] = None
    ahead: ClassVar[bool] = False

    kind: Literal["synthetic"]
    environments: Annotated[int, between(1, 8192)]
    development: Annotated[int, between(0, 1024)]
    vms: Annotated[int, between(2, 4096)]
    horizons: Annotated[tuple[Annotated[int, between(1, 256)], ...], sized(1, 4), DISTINCT]
    correlations: Annotated[tuple[UpToFour, ...], sized(1, 4), DISTINCT]
    base: Annotated[tuple[Share, ...], _LOW_THEN_HIGH]
    amplitude: Annotated[tuple[Share, ...], _LOW_THEN_HIGH]
    groups: Annotated[int, between(1, 256)]
    dispersion: Annotated[Decimal, between(0, 256)]
    width: Annotated[Decimal, between("0.01", 256)]
    mean_clip: UpToFour
    load_clip: UpToFour
    scale: Share
    autocorrelation: Share
    idiosyncratic: Share
    seasonal: Share
    heterogeneity: UpToFour
    shift: UpToFour
    scale_clip: Annotated[tuple[Annotated[Decimal, between(0, 16)], ...], _LOW_THEN_HIGH]
    loading: Annotated[tuple[UpToFour, ...], sized(2)]
    normals: Hex

    @property
    def cell_vms(self) -> int:
        return self.vms


@dataclass(frozen=True)
class Placement:
    hosts: Annotated[tuple[Name, ...], sized(1, 4096), DISTINCT]
    action: tuple[int, ...]  # `data` checks how it numbers the hosts


@dataclass(frozen=True)
class Limit:
    """What each host has and each VM takes, in 10^-places of the unit."""

    name: Name
    unit: Annotated[str, sized(0, 64)]
    places: Annotated[int, between(0, 18)]
    hosts: Sizes
    vms: Sizes


@dataclass(frozen=True)
class Group:
    label: Name
    vms: Annotated[Positions, sized(2, MOST_VMS)]


@dataclass(frozen=True)
class Pin:
    """Why some of the pinned VMs are pinned."""

    label: Name
    vms: Annotated[Positions, sized(1, MOST_VMS)]


@dataclass(frozen=True)
class Closed:
    """Hosts that take no VM. With `holds`, their VMs stay too."""

    label: Name
    hosts: Annotated[Positions, sized(1, 4096)]
    holds: bool


@dataclass(frozen=True)
class Allowed:
    """These VMs may use only these hosts."""

    label: Name
    vms: Annotated[Positions, sized(1, MOST_VMS)]
    hosts: Positions


@dataclass(frozen=True)
class Partition:
    """Hosts with equal values belong together."""

    label: Name
    values: Values


@dataclass(frozen=True)
class Widths:
    """Each host's CPUs and each VM's vCPUs, where 0 is unknown."""

    hosts: Thousandths
    vms: Thousandths


_FEW = sized(0, MOST_RULES)
_BY_LABEL = increasing("label")


@dataclass(frozen=True)
class Inventory:
    capacities: Annotated[tuple[Annotated[int, between(2**34, 2**44)], ...], _LARGEST_IS_FULL]
    clusters: Values
    drained: Positions
    limits: Annotated[tuple[Limit, ...], sized(0, 16), increasing("name")]
    pinned: Positions
    apart: Annotated[tuple[Group, ...], _FEW, _BY_LABEL]
    together: Annotated[tuple[Group, ...], _FEW, _BY_LABEL]
    pins: Annotated[tuple[Pin, ...], _FEW, _BY_LABEL] = only_in(Dialect.FORMAT_3, ())
    closed: Annotated[tuple[Closed, ...], _FEW, _BY_LABEL] = only_in(Dialect.FORMAT_3, ())
    allowed: Annotated[tuple[Allowed, ...], _FEW, _BY_LABEL] = only_in(Dialect.FORMAT_3, ())
    within: Annotated[tuple[Partition, ...], sized(0, 16), _BY_LABEL] = only_in(Dialect.FORMAT_3, ())
    zones: Partition | None = only_in(Dialect.FORMAT_3)
    widths: Widths | None = only_in(Dialect.FORMAT_3)
    memory: Annotated[Sizes, _NOT_ALL_ZERO] | None = only_in(Dialect.FORMAT_3)
    mend: bool = only_in(Dialect.FORMAT_3, False)
    failover: bool = only_in(Dialect.FORMAT_3, False)

    @property
    def usable_hosts(self) -> int:
        """H0: the hosts that are not drained, empty ones included."""
        return len(self.capacities) - len(self.drained)


@dataclass(frozen=True)
class Stamps:
    """Step k starts at origin + k x length, in millionths of a second or, for `step`, of a step number."""

    kind: Literal["instant", "wall", "seconds", "step"]
    origin: Big
    length: Big

    @property
    def dated(self) -> bool:
        return self.kind in ("instant", "wall")


@dataclass(frozen=True)
class Data:
    grid: ClassVar[int] = 44

    kind: Literal["history", "scenes", "trace"]
    vms: Annotated[tuple[Annotated[Name, sized(0, 256)], ...], sized(1, MOST_VMS), DISTINCT]
    steps: Annotated[int, between(1, 2**53)]
    horizon: Annotated[int, between(1, 1024)]
    digest: Hex
    placement: Placement | None
    candidate: Placement | None
    origins: Annotated[tuple[int, ...], sized(1, 64), INCREASING] | None
    cohort: Annotated[int, between(2, 4096)] | None
    repeats: int
    caveat: str
    notes: Notes
    inventory: Inventory | None = only_in(Dialect.FORMAT_2)
    stamps: Stamps | None = only_in(Dialect.FORMAT_2)
    ahead: bool = only_in(Dialect.FORMAT_2, False)
    full_load: Annotated[Real, _POSITIVE] | None = only_in(Dialect.FORMAT_2)
    reading: Annotated[str, sized(0, 2**20)] | None = only_in(Dialect.FORMAT_2)
    warnings: Notes = only_in(Dialect.FORMAT_2, ())

    @property
    def cell_vms(self) -> int:
        return self.cohort or len(self.vms)


Source = Synthetic | Data
