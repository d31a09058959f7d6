"""The constants that a ledger registers. Defaults are the paper's; docs/format.md gives their meanings."""

import dataclasses
import functools
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from typing import Any

POLICIES = ("cara", "incumbent", "global96", "projblind", "ils", "alns")
GENERATORS = ("global96", "projblind", "evacuation", "ils", "alns")
DATA_ROLES = ("fit", "search", "cover", "route", "guard", "certification", "evaluation")
LEARNING_ROLES = DATA_ROLES[:5]
CONSOLIDATION_ROLES = ("learning", *DATA_ROLES[5:])


@dataclass(frozen=True)
class Range:
    """What a constant may be: a number in [low, high] or one of `words`; a list of such if `lengths`."""

    kind: type
    low: Decimal = Decimal(0)
    high: Decimal = Decimal(0)
    words: tuple[str, ...] = ()
    lengths: tuple[int, int] | None = None


def _ranged(default: Any, allowed: Range) -> Any:
    return field(default=default, metadata={"range": allowed})


def _integer(default: Any, low: int, high: int, lengths: tuple[int, int] | None = None) -> Any:
    return _ranged(default, Range(int, Decimal(low), Decimal(high), lengths=lengths))


def _decimal(default: str | None, low: str, high: str) -> Any:
    return _ranged(default and Decimal(default), Range(Decimal, Decimal(low), Decimal(high)))


def _decimals(default: str, high: int, lengths: tuple[int, int] = (2, 2)) -> Any:
    return _ranged(tuple(map(Decimal, default.split())), Range(Decimal, high=Decimal(high), lengths=lengths))


def _word(default: Any, words: tuple[str, ...], lengths: tuple[int, int] | None = None) -> Any:
    return _ranged(default, Range(str, words=words, lengths=lengths))


def decimal_text(value: Decimal) -> str:
    text = format(value.copy_abs(), "f")
    return text.rstrip("0").rstrip(".") if "." in text else text


def _to_json(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_to_json(item) for item in value]
    return decimal_text(value) if isinstance(value, Decimal) else value


@dataclass(frozen=True)
class Constants:
    """A group of constants and its form in the registration."""

    @classmethod
    def ranges(cls) -> dict[str, Range]:
        return {item.name: item.metadata["range"] for item in dataclasses.fields(cls)}

    def to_json(self) -> dict[str, Any]:
        return {name: _to_json(getattr(self, name)) for name in self.ranges()}


@dataclass(frozen=True)
class Settings(Constants):
    """The protocol, whatever the source of the scenes."""

    fit_scenes: int = _integer(128, 2, 4096)
    search_scenes: int = _integer(256, 1, 4096)
    cover_scenes: int = _integer(256, 1, 4096)
    route_scenes: int = _integer(256, 1, 4096)
    guard_scenes: int = _integer(256, 1, 4096)
    certification_scenes: int = _integer(8192, 1, 2**20)
    evaluation_scenes: int = _integer(512, 0, 2**20)
    learning_scenes: int = _integer(0, 0, 2**27)
    claims: str = _word("all", ("all", "projected"))
    claim_margin: Decimal = _decimal("200", "2", "1000")
    ranking: str = _word("certificate", ("certificate", "headroom"))
    knee: Decimal = _decimal("0.75", "0", "0.95")
    overload_cost: int = _integer(2, 0, 16)
    move_price: Decimal = _decimal("0.04", "0", "1000")
    budget: Decimal | None = _decimal(None, "0.000001", "0.5")
    growth: Decimal = _decimal("0", "0", "9")
    interrupted: str = _word("finish", ("finish", "recover"))
    z: Decimal = _decimal("1.2815515655", "0", "10")
    shrinkage: Decimal = _decimal("0.1", "0", "1")
    factors: int = _integer(3, 0, 16)
    max_vms_per_host: int = _integer(6, 0, 4096)
    kappa: Decimal = _decimal("0.01", "0.000001", "1000")
    tolerance: Decimal = _decimal("0.000000000001", "0", "0.01")
    level: Decimal = _decimal("0.05", "0.000001", "0.2")
    guard_threshold: Decimal = _decimal("100", "2", "1000000")
    block_size: int = _integer(8, 2, 14)
    prefix_size: int = _integer(16, 1, 32)
    portfolio_size: int = _integer(4, 1, 5)
    folds: int = _integer(4, 1, 16)
    subsets: int = _integer(0, 0, 64)
    blocks_per_seed: int = _integer(0, 0, 2**24)
    max_moves: int | None = _integer(None, 1, 16384)
    node_cap: int = _integer(2_000_000, 1, 2**40)
    bound_cap: int = _integer(2_000_000, 1, 2**40)
    bound: str = _word("tight", ("tight", "paper", "none"))
    seeds: str = _word("global96", ("global96", "recomposition"))
    generators: tuple[str, ...] = _word(
        ("evacuation", "projblind", "global96", "ils", "alns"), GENERATORS, (5, 5)
    )
    policies: tuple[str, ...] = _word(POLICIES, POLICIES, (2, 6))
    global96_orders: int = _integer(96, 1, 1024)
    evacuation_budget: int = _integer(200_000, 0, 2**32)
    ils_budget: int = _integer(200_000, 0, 2**32)
    alns_budget: int = _integer(200_000, 0, 2**32)
    recomposition_budget: int = _integer(2_000_000, 0, 2**32)
    gate_level: Decimal = _decimal("0.05", "0.000001", "0.2")
    shifted_level: Decimal = _decimal("0.01", "0.000001", "0.2")
    safeguard: Decimal = _decimal("0.005", "0", "1")
    resamples: int = _integer(10_000, 1, 100_000)

    @property
    def proposers(self) -> tuple[str, ...]:
        return tuple(policy for policy in self.policies if policy != "incumbent")

    @functools.cached_property
    def exact_level(self) -> Fraction:
        return Fraction(self.level)

    @functools.cached_property
    def exact_budget(self) -> Fraction:
        """0 in a repair, which has none."""
        return Fraction(self.budget or 0)

    def scenes(self, role: str) -> int:
        return int(getattr(self, "evaluation_scenes" if role == "shifted" else f"{role}_scenes"))

    def first_scene(self, role: str) -> int:
        """Where a role's scenes begin among those of a user's data."""
        if self.learning_scenes and role in ("learning", *LEARNING_ROLES):
            return self.learning_scenes - self.scenes(role)
        earlier = DATA_ROLES[len(LEARNING_ROLES) if self.learning_scenes else 0 : DATA_ROLES.index(role)]
        return self.learning_scenes + sum(map(self.scenes, earlier))

    def ratio(self, scenes: int) -> int:
        """r: how many times Certification outnumbers a panel of `scenes`."""
        return max(1, self.certification_scenes // scenes)


@dataclass(frozen=True)
class Law(Constants):
    """The synthetic population of environments, and how many are drawn."""

    environments: int = _integer(128, 1, 8192)
    development: int = _integer(0, 0, 1024)
    vms: int = _integer(100, 2, 4096)
    horizons: tuple[int, ...] = _integer((8, 24), 1, 256, (1, 4))
    correlations: tuple[Decimal, ...] = _decimals("0.4 0.8", 4, (1, 4))
    base: tuple[Decimal, ...] = _decimals("0.15 0.23", 1)
    amplitude: tuple[Decimal, ...] = _decimals("0.03 0.09", 1)
    groups: int = _integer(4, 1, 256)
    dispersion: Decimal = _decimal("3", "0", "256")
    width: Decimal = _decimal("1.1", "0.01", "256")
    mean_clip: Decimal = _decimal("0.92", "0", "4")
    load_clip: Decimal = _decimal("1.35", "0", "4")
    scale: Decimal = _decimal("0.045", "0", "1")
    autocorrelation: Decimal = _decimal("0.55", "0", "1")
    idiosyncratic: Decimal = _decimal("0.65", "0", "1")
    seasonal: Decimal = _decimal("0.12", "0", "1")
    heterogeneity: Decimal = _decimal("0.6", "0", "4")
    shift: Decimal = _decimal("0.35", "0", "4")
    scale_clip: tuple[Decimal, ...] = _decimals("0.35 2.5", 16)
    loading: tuple[Decimal, ...] = _decimals("0.35 0.65", 4)

    @property
    def contexts(self) -> tuple[tuple[int, Decimal], ...]:
        return tuple((horizon, gamma) for horizon in self.horizons for gamma in self.correlations)


@dataclass(frozen=True)
class Trace(Constants):
    """The public-trace protocol's cohort and origins."""

    cohort: int = _integer(48, 2, 4096)
    origins: tuple[int, ...] = _integer((336, 384, 432, 480, 528), 1, 2**25, (1, 64))
