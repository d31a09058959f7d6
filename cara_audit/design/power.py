"""The chance that a study meets its rule: five Student gates, five sign gates and the safeguard on J."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from cara_audit.design.ranges import within
from cara_audit.errors import InputError, UndecidedError

Floats = NDArray[np.float64]

ENDPOINTS = ("J", "V", "R", "S", "raw")
MAX_ENVIRONMENTS = 8192
MAX_EFFECT = 100


@dataclass(frozen=True)
class Differences:
    """What is assumed of CARA less the incumbent in an environment, for each endpoint, and the rule."""

    means: tuple[float, ...]
    deviations: tuple[float, ...]
    negative: tuple[float, ...]
    positive: tuple[float, ...]
    level: float
    safeguard: float

    def __post_init__(self) -> None:
        within("--means", self.means, -1, 1, 5)
        within("--deviations", self.deviations, 0.000000000001, 1, 5)
        within("--negative", self.negative, 0, 1, 5)
        within("--positive", self.positive, 0, 1, 5)
        within("--gate-level", self.level, 0.000001, 0.2)
        within("--safeguard", self.safeguard, 0, 1)
        within("--means over --deviations", self.effects, -MAX_EFFECT, MAX_EFFECT)
        if any(a + b > 1 + 1e-12 for a, b in zip(self.negative, self.positive, strict=True)):
            raise InputError("--negative and --positive add up to more than 1")

    @property
    def effects(self) -> tuple[float, ...]:
        return tuple(mean / deviation for mean, deviation in zip(self.means, self.deviations, strict=True))


@dataclass(frozen=True)
class Power:
    environments: int
    student: dict[str, float]
    sign: dict[str, float]
    safeguard: float
    joint_bound: float


def _student(effect: float, sizes: NDArray[np.int64], level: float) -> Floats:
    """Pr{the upper end is below 0}, by the noncentral t law."""
    critical, shift = stats.t.isf(level, sizes - 1), -effect * np.sqrt(sizes)
    power = stats.nct.sf(critical, sizes - 1, shift)
    # SciPy gives NaN in some far tails, where the answer is 0 or 1 to more digits than are shown.
    far = np.abs(shift - critical) > 6 * np.sqrt(1 + critical**2 / (2 * (sizes - 1)))
    power = np.where(np.isnan(power) & (far | (shift < -4)), shift > critical, power)
    if np.isnan(power).any():
        raise UndecidedError("the noncentral t law could not be evaluated for these --means and --deviations")
    return np.asarray(power)


def _sign(negative: float, positive: float, level: float) -> Floats:
    """The exact sign test's power with 0, 1, ... environments, summed over how many are not tied."""
    untied, moving = np.arange(MAX_ENVIRONMENTS + 1), min(negative + positive, 1)
    # The most positive differences that still pass; -1 if none does. A tail may equal the level exactly.
    allowed = stats.binom.ppf(level, untied, 0.5)
    allowed -= stats.binom.cdf(allowed, untied, 0.5) > level * (1 + 1e-12)
    given = stats.binom.cdf(allowed, untied, min(positive / moving, 1) if moving else 0)
    power = np.empty(len(untied))
    for size in untied:
        power[size] = given[0]
        # One more environment is either tied or not.
        given = (1 - moving) * given[:-1] + moving * given[1:]
    return power


def powers(assumed: Differences) -> dict[int, Power]:
    """For every number of environments. The joint bound is the union bound, which needs no independence."""
    sizes = np.arange(2, MAX_ENVIRONMENTS + 1)
    student = np.array([_student(effect, sizes, assumed.level) for effect in assumed.effects])
    pairs = list(zip(assumed.negative, assumed.positive, strict=True))
    curves = {pair: _sign(*pair, assumed.level)[sizes] for pair in set(pairs)}
    sign = np.array([curves[pair] for pair in pairs])
    gap = (-assumed.safeguard - assumed.means[0]) / assumed.deviations[0]
    safeguard = stats.norm.cdf(gap * np.sqrt(sizes))
    joint = np.maximum(safeguard - (1 - student).sum(axis=0) - (1 - sign).sum(axis=0), 0)
    return {
        size: Power(
            size,
            dict(zip(ENDPOINTS, student[:, k].tolist(), strict=True)),
            dict(zip(ENDPOINTS, sign[:, k].tolist(), strict=True)),
            float(safeguard[k]),
            float(joint[k]),
        )
        for k, size in enumerate(sizes.tolist())
    }


def fewest_environments(by_size: dict[int, Power], target: float) -> int | None:
    """The size from which on the joint bound reaches `target`: the sign test's power is not monotone."""
    short = max((size for size, power in by_size.items() if power.joint_bound < target), default=1)
    return short + 1 if short < MAX_ENVIRONMENTS else None
