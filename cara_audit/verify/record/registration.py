"""The settings and the source of a registration, with their ranges: docs/format.md as types."""

from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from math import inf
from typing import Annotated, ClassVar, Literal

from cara_audit.errors import DOUBTS
from cara_audit.verify.record.shapes import (
    DISTINCT,
    INCREASING,
    Big,
    Hex,
    Name,
    Record,
    Rule,
    Ruled,
    between,
    matching,
    one_of,
    ranging,
    sized,
)

POLICIES = ("cara", "incumbent", "global96", "projblind", "ils", "alns")
GENERATORS = ("global96", "projblind", "evacuation", "ils", "alns")
MOST_VMS = 16384
MOST_GROUPS = 16384  # of one kind

Policy = Annotated[str, one_of(*POLICIES)]
Generator = Annotated[str, one_of(*GENERATORS)]
GeneratorOrder = Ruled[Annotated[tuple[Generator, ...], sized(5)], DISTINCT]
Level = Ruled[Decimal, ranging("0.000001", "0.2")]
Share = Ruled[Decimal, ranging(0, 1)]
UpToFour = Ruled[Decimal, ranging(0, 4)]
Scenes = Annotated[int, between(1, 4096)]
Count = Annotated[int, between(0, 2**32)]
Budget = Ruled[Decimal, ranging("0.000001", "0.5")]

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
_REAL = matching(r"[0-9]\.[0-9]{16}e[+-][0-9]{2,3}")
_SUMMABLE = Rule(
    "no negative size, and a sum below 2^53", lambda x: min(x, default=0) >= 0 and sum(x) < 2**53
)
_NOT_ALL_ZERO = Rule("a size that is not 0", any)
_BY_KIND = Rule(
    "increasing kinds and labels", lambda rules: INCREASING.holds([(rule.kind, rule.label) for rule in rules])
)
_BY_CODE = Rule("codes in order", lambda doubts: all(a.code <= b.code for a, b in pairwise(doubts)))
_FEW_HOSTS = Rule("at most 2^23 hosts in all", lambda rules: sum(len(rule.hosts) for rule in rules) <= 2**23)

Sizes = Ruled[tuple[int, ...], _SUMMABLE]
Positions = Ruled[tuple[int, ...], INCREASING]
SomeVMs = Ruled[Annotated[tuple[int, ...], sized(1, MOST_VMS)], INCREASING]
Values = tuple[Annotated[str, sized(0, 256)], ...]  # one for each host
Unit = Annotated[str, sized(0, 64)]
Positive = Ruled[Annotated[str, _REAL], _POSITIVE]
Note = Annotated[str, sized(0, 2048)]
Notes = Annotated[tuple[Note, ...], sized(0, 256)]


def increasing(key: str) -> Rule:
    return Rule(f"increasing {key}s", lambda items: INCREASING.holds([getattr(x, key) for x in items]))


class Settings(Record, frozen=True):
    fit_scenes: Annotated[int, between(2, 4096)]
    search_scenes: Scenes
    cover_scenes: Scenes
    route_scenes: Scenes
    guard_scenes: Scenes
    certification_scenes: Annotated[int, between(1, 2**20)]
    evaluation_scenes: Annotated[int, between(0, 2**20)]
    z: Ruled[Decimal, ranging(0, 10)]
    shrinkage: Share
    factors: Annotated[int, between(0, 16)]
    max_vms_per_host: Annotated[int, between(0, 4096)]
    kappa: Ruled[Decimal, ranging("0.000001", 1000)]
    tolerance: Ruled[Decimal, ranging(0, "0.01")]
    level: Ruled[Level, _NO_TAIL_EQUALS_IT]
    guard_threshold: Ruled[Decimal, ranging(2, 1000000)]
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
    policies: Ruled[tuple[str, ...], _IN_POLICY_ORDER]
    global96_orders: Annotated[int, between(1, 1024)]
    evacuation_budget: Count
    ils_budget: Count
    alns_budget: Count
    recomposition_budget: Count
    gate_level: Level
    shifted_level: Level
    safeguard: Share
    resamples: Annotated[int, between(1, 100000)]
    learning_scenes: Annotated[int, between(0, 2**27)]
    claims: Literal["all", "projected"]
    claim_margin: Ruled[Decimal, ranging(2, 1000)]
    ranking: Literal["certificate", "headroom"]
    knee: Ruled[Decimal, ranging(0, "0.95")]
    overload_cost: Annotated[int, between(0, 16)]
    move_price: Ruled[Decimal, ranging(0, 1000)]
    interrupted: Literal["finish", "recover"]
    budget: Budget | None
    growth: Ruled[Decimal, ranging(0, 9)]

    @property
    def consolidates(self) -> bool:
        return self.budget is not None

    @property
    def proposers(self) -> list[str]:
        return [policy for policy in self.policies if policy != "incumbent"]

    def scenes(self, role: str) -> int:
        """The size of a role's bank."""
        return int(getattr(self, "evaluation_scenes" if role == "shifted" else f"{role}_scenes"))


class Synthetic(Record, frozen=True):
    grid: ClassVar[int] = 20
    placement: ClassVar[None] = None
    candidate: ClassVar[None] = None
    inventory: ClassVar[None] = None
    ahead: ClassVar[bool] = False
    accepted: ClassVar[tuple["Accepted", ...]] = ()

    kind: Literal["synthetic"]
    environments: Annotated[int, between(1, 8192)]
    development: Annotated[int, between(0, 1024)]
    vms: Annotated[int, between(2, 4096)]
    horizons: Ruled[Annotated[tuple[Annotated[int, between(1, 256)], ...], sized(1, 4)], DISTINCT]
    correlations: Ruled[Annotated[tuple[UpToFour, ...], sized(1, 4)], DISTINCT]
    base: Ruled[tuple[Share, ...], _LOW_THEN_HIGH]
    amplitude: Ruled[tuple[Share, ...], _LOW_THEN_HIGH]
    groups: Annotated[int, between(1, 256)]
    dispersion: Ruled[Decimal, ranging(0, 256)]
    width: Ruled[Decimal, ranging("0.01", 256)]
    mean_clip: UpToFour
    load_clip: UpToFour
    scale: Share
    autocorrelation: Share
    idiosyncratic: Share
    seasonal: Share
    heterogeneity: UpToFour
    shift: UpToFour
    scale_clip: Ruled[tuple[Ruled[Decimal, ranging(0, 16)], ...], _LOW_THEN_HIGH]
    loading: Annotated[tuple[UpToFour, ...], sized(2)]
    normals: Hex

    @property
    def cell_vms(self) -> int:
        return self.vms


class Placement(Record, frozen=True):
    hosts: Ruled[Annotated[tuple[Name, ...], sized(1, 4096)], DISTINCT]
    action: tuple[int, ...]  # `data` checks how it numbers the hosts


class Limit(Record, frozen=True):
    """What each host has and each VM takes, in 10^-places of the unit."""

    name: Name
    unit: Unit
    places: Annotated[int, between(0, 18)]
    hosts: Sizes
    vms: Sizes


class Measure(Record, frozen=True):
    """What each host has, in 10^-places of the unit. It binds no move."""

    name: Literal["cores", "cost", "memory"]
    label: Name
    unit: Unit
    places: Annotated[int, between(0, 18)]
    hosts: Sizes


class Group(Record, frozen=True):
    label: Name
    vms: Ruled[Annotated[tuple[int, ...], sized(2, MOST_VMS)], INCREASING]


class HostRule(Record, frozen=True):
    """These VMs, or with None all, may go only to these hosts. Agents belong to their host."""

    kind: Literal["agent", "allowed", "closed", "pin", "width", "within"]
    label: Name
    vms: SomeVMs | None
    hosts: Positions


class Partition(Record, frozen=True):
    """Hosts with equal values belong together."""

    label: Name
    values: Values


class MemoryUse(Record, frozen=True):
    """Each host's memory, on the grid of the loads that are memory in use."""

    capacities: Ruled[tuple[Annotated[int, between(1, 2**44)], ...], _LARGEST_IS_FULL]
    full: Positive
    unit: Unit


class MinHosts(Record, frozen=True):
    """A rung that frees any host leaves so many of the cluster's."""

    cluster: str
    hosts: Annotated[int, between(1, 2**53)]
    label: Name


Groups = Ruled[Annotated[tuple[Group, ...], sized(0, MOST_GROUPS)], increasing("label")]


class CommonInventory(Record, frozen=True):
    """The part of an inventory that every format writes alike."""

    capacities: Ruled[tuple[Annotated[int, between(2**34, 2**44)], ...], _LARGEST_IS_FULL]
    clusters: Values
    drained: Positions
    limits: Ruled[Annotated[tuple[Limit, ...], sized(0, 16)], increasing("name")]
    apart: Groups
    together: Groups
    zones: Partition | None
    memory: Ruled[Sizes, _NOT_ALL_ZERO] | None
    mend: bool


class Inventory(CommonInventory, frozen=True):
    ceiling: Ruled[Decimal, ranging("0.1", 1)]
    rules: Ruled[Annotated[tuple[HostRule, ...], sized(0, 65536)], _BY_KIND, _FEW_HOSTS]
    kept: Positions
    failover: Literal["none", "kept", "full"]
    pairs: bool
    sites: Partition | None
    memory_use: MemoryUse | None
    min_hosts: Ruled[tuple[MinHosts, ...], increasing("cluster")]
    lifted: Ruled[Annotated[tuple[Name, ...], sized(0, 256)], INCREASING]
    offline: Positions
    measures: Ruled[tuple[Measure, ...], increasing("name")]
    nowhere: Positions  # drained hosts that are not real: the homes of the VMs to be made

    @property
    def cost(self) -> Measure | None:
        return next((measure for measure in self.measures if measure.name == "cost"), None)

    def named_by(self, kind: str, vms: int = 0) -> set[int]:
        """The VMs that a rule of this kind binds. One that binds all needs their number."""
        lists = {rule.vms for rule in self.rules if rule.kind == kind}
        return {vm for named in lists for vm in named or range(vms)}

    @property
    def agents(self) -> set[int]:
        return self.named_by("agent")

    @property
    def usable_capacities(self) -> tuple[int, ...]:
        """Each host's c: what the ceiling leaves of its capacity."""
        numerator, denominator = self.ceiling.as_integer_ratio()
        return tuple(capacity * numerator // denominator for capacity in self.capacities)

    @property
    def usable_hosts(self) -> int:
        """H0: the hosts that are not drained, empty ones included."""
        return len(self.capacities) - len(self.drained)


class Stamps(Record, frozen=True):
    """Step k starts at origin + k x length, in millionths of a second or, for `step`, of a step number."""

    kind: Literal["instant", "wall", "seconds", "step"]
    origin: Big
    length: Big

    @property
    def dated(self) -> bool:
        return self.kind in ("instant", "wall")


class Accepted(Record, frozen=True):
    """A doubt that was raised, and that the signer overrode."""

    code: Annotated[str, one_of(*DOUBTS)]
    message: Note


class StandIn(Record, frozen=True):
    """A VM has loads of its own from step `first` to before `end`. Elsewhere they are at least `like`'s."""

    vm: int
    like: int
    first: int
    end: int


class Supplied(Record, frozen=True):
    """What of some stored loads was not measured. `spread` and `filled` are of Certification's steps."""

    stand_ins: Ruled[tuple[StandIn, ...], increasing("vm")]
    strays: Ruled[Annotated[tuple[Name, ...], sized(0, MOST_VMS)], INCREASING]
    spread: Big
    filled: int


Doubts = Ruled[Annotated[tuple[Accepted, ...], sized(0, 256)], _BY_CODE]


class Data(Record, frozen=True):
    grid: ClassVar[int] = 44

    kind: Literal["history", "scenes", "trace"]
    vms: Ruled[Annotated[tuple[Name, ...], sized(1, MOST_VMS)], DISTINCT]
    steps: Annotated[int, between(1, 2**53)]
    horizon: Annotated[int, between(1, 1024)]
    digest: Hex
    placement: Placement | None
    candidate: Placement | None
    origins: Ruled[Annotated[tuple[int, ...], sized(1, 64)], INCREASING] | None
    cohort: Annotated[int, between(2, 4096)] | None
    repeats: int
    caveat: str
    notes: Notes
    inventory: Inventory | None
    stamps: Stamps | None
    ahead: bool
    full_load: Positive | None
    unit: Unit
    reading: Annotated[str, sized(0, 2**20)] | None
    warnings: Notes
    accepted: Doubts
    supplied: Supplied

    @property
    def cell_vms(self) -> int:
        return self.cohort or len(self.vms)

    @property
    def to_be_made(self) -> list[int]:
        """The VMs that do not exist yet."""
        nowhere = set(self.inventory.nowhere if self.inventory else ())
        return [
            vm for vm, home in enumerate(self.placement.action if self.placement else ()) if home in nowhere
        ]

    @property
    def series(self) -> int:
        """The rows of stored loads. Each VM's memory in use, if it is given, follows the loads of all."""
        return len(self.vms) * (2 if self.inventory and self.inventory.memory_use else 1)


Source = Synthetic | Data
