"""How often Certification passes, for one fixed repair and fixed bets: by simulation, with lower bounds.

In a scene, each of J, V, R and S is better by one step, worse by one step, or the same. The tests depend only
on how many scenes are of each sort, so a trial is one multinomial draw, whatever the number of scenes.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv
from scipy.stats import binom

from cara_audit.design.ranges import within
from cara_audit.errors import InputError

Counts = NDArray[np.int64]

MAX_TRIALS, MAX_SCENES = 1_000_000, 2**20
BETTER, SAME, WORSE = range(3)
_SORTS = np.array(list(itertools.product(range(3), repeat=4)))  # [sort of scene, endpoint]
_BATCH = 10_000
_SLACK = 1e-12  # so that chances which add up to 1 in decimal are not refused


@dataclass(frozen=True)
class Scenes:
    """What a scene is assumed to be like. J's step is 1, so `steps` and `bets` are for V, R and S."""

    gains: tuple[float, ...]
    worse: tuple[float, ...]
    steps: tuple[float, ...]
    dependence: float
    bets: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        within("--gains", self.gains, -1, 1, 4)
        within("--worse", self.worse, 0, 1, 4)
        within("--steps", self.steps, 0.000000001, 1, 3)
        within("--dependence", self.dependence, 0, 1)
        if self.bets is not None:
            within("--bets", self.bets, 0, 255, 3)
        for name, better, worse in zip("JVRS", self.better, self.worse, strict=True):
            if better < -_SLACK or better + worse > 1 + _SLACK:
                raise InputError(
                    f"--gains, --worse and --steps do not fit together: {name} would be better with "
                    f"probability {better:.4g} and worse with probability {worse:.4g}"
                )

    @property
    def better(self) -> tuple[float, ...]:
        parts = zip(self.gains, self.worse, (1, *self.steps), strict=True)
        return tuple(worse + gain / step for gain, worse, step in parts)

    @property
    def plans(self) -> tuple[int, ...]:
        """The bets in 256ths: as given, or those with the greatest expected log wealth."""
        if self.bets is not None:
            return self.bets
        bets = np.arange(256) / 256
        return tuple(
            int(np.argmax(better * np.log1p(bets * step) + worse * np.log1p(-bets * step)))
            for better, worse, step in zip(self.better[1:], self.worse[1:], self.steps, strict=True)
        )

    def chances(self) -> NDArray[np.float64]:
        """Of each sort of scene. With probability `dependence`, one uniform draw decides all four burdens."""
        edges = np.clip(
            [[0, b, max(1 - w, b), 1] for b, w in zip(self.better, self.worse, strict=True)], 0, 1
        )
        low, high = edges[range(4), _SORTS], edges[range(4), _SORTS + 1]
        apart, together = (high - low).prod(axis=1), np.maximum(high.min(axis=1) - low.max(axis=1), 0)
        mixed = (1 - self.dependence) * apart + self.dependence * together
        return np.asarray(mixed / mixed.sum())


@dataclass(frozen=True)
class Passes:
    """Of `trials`, how many passed each of J, V, R and S, and how many all four."""

    trials: int
    components: tuple[int, ...]
    joint: int

    def __post_init__(self) -> None:
        within("--pass-trials", self.trials, 1, 10**9)
        within("--passes", (*self.components, self.joint), 0, self.trials, 5)
        fewest, most = max(sum(self.components) - 3 * self.trials, 0), min(self.components)
        if not fewest <= self.joint <= most:
            raise InputError(f"--passes: with these four counts, the joint one is from {fewest} to {most}")


PAPER_PASSES = Passes(100_000, (99_984, 94_015, 94_146, 93_989), 83_147)


def mcnemar_passes(better: Counts, worse: Counts, level: float) -> NDArray[np.bool_]:
    return np.asarray(binom.cdf(worse, better + worse, 0.5) <= level)


def wealth_passes(better: Counts, worse: Counts, plan: int, step: float, level: float) -> NDArray[np.bool_]:
    stake = plan / 256 * step
    return np.asarray(better * math.log1p(stake) + worse * math.log1p(-stake) >= -math.log(level))


def simulate(model: Scenes, scenes: int, level: float, trials: int, seed: int) -> Passes:
    within("--scenes", scenes, 1, MAX_SCENES)
    within("--level", level, 0.000001, 0.2)
    within("--trials", trials, 1, MAX_TRIALS)
    within("--seed", seed, 0, 2**63)
    if math.frexp(level)[0] == 0.5:
        raise InputError(f"--level cannot be a power of two, as {level} is: no study can register it")
    generator, chances = np.random.default_rng([seed, scenes]), model.chances()
    components, joint = np.zeros(4, np.int64), 0
    for done in range(0, trials, _BATCH):
        counts = generator.multinomial(scenes, chances, min(_BATCH, trials - done))
        better, worse = ((counts @ np.equal(_SORTS, sort)).T for sort in (BETTER, WORSE))
        bets = zip(better[1:], worse[1:], model.plans, model.steps, strict=True)
        wealths = (wealth_passes(*bet, level) for bet in bets)
        passed = np.array([mcnemar_passes(better[0], worse[0], level), *wealths])
        components += passed.sum(axis=1)
        joint += int(passed.all(axis=0).sum())
    return Passes(trials, tuple(components.tolist()), joint)


@dataclass(frozen=True)
class Bounds:
    rates: dict[str, float]
    joint: float
    direct: float
    union: float


def clopper_pearson(passes: int, trials: int, risk: float) -> float:
    """The p at which Pr{Bin(trials, p) >= passes} = risk."""
    return float(betaincinv(passes, trials - passes + 1, risk)) if passes else 0.0


def lower_bounds(passes: Passes, risk: float) -> Bounds:
    """Each bound is too high with probability at most `risk`. The union uses no joint count."""
    within("--risk", risk, 0.000001, 0.5)
    misses = sum(1 - clopper_pearson(count, passes.trials, risk / 4) for count in passes.components)
    return Bounds(
        rates={name: count / passes.trials for name, count in zip("JVRS", passes.components, strict=True)},
        joint=passes.joint / passes.trials,
        direct=clopper_pearson(passes.joint, passes.trials, risk),
        union=max(1 - misses, 0.0),
    )
