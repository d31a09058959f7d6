"""Lower confidence bounds on the chance that all four tests pass, from counts of passes."""

from dataclasses import dataclass

from scipy.special import betaincinv

from cara_audit.design.ranges import within
from cara_audit.errors import InputError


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
