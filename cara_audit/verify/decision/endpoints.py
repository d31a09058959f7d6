"""From rows of D, L and E to the endpoints, their scores, the Guard and the totals."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from cara_audit.verify.decision import lattice
from cara_audit.verify.decision.lattice import M
from cara_audit.verify.record.entries import Certificate, Totals

J, V, R, S = range(4)


def nearest(x: np.ndarray) -> np.ndarray:
    """floor(x + 1/2), taken exactly, as floats."""
    whole = np.floor(x)
    return whole + (x - whole >= 0.5)


def c53(x: np.ndarray) -> np.ndarray:
    """C53 of values in 0..1."""
    return nearest(x * float(M)).astype(np.int64)


def wide_c53(x: np.ndarray) -> list[int]:
    """C53 of values of any size."""
    return [int(value) for value in nearest(x * float(M)).tolist()]


@dataclass(frozen=True)
class Scale:
    """The constants that turn loads into endpoints.

    *Rows* are int64 [scene][D, L, E]. A *profile* is the same as int64 [J, D, L, C53(S)][scene].
    """

    capacity: int  # 2^g
    tolerance: int  # of that capacity
    hosts: int  # H0
    horizon: int
    kappa: float
    level: Fraction
    capacities: tuple[int, ...] | None = None  # of each host, if there is an inventory
    tolerances: tuple[int, ...] | None = None  # of each host, if each has its own

    def capacity_of(self, host: int) -> int:
        return self.capacity if self.capacities is None else self.capacities[host]

    def tolerance_of(self, host: int) -> int:
        return self.tolerance if self.tolerances is None else self.tolerances[host]

    @property
    def units(self) -> tuple[int, int, int, int]:
        """What each endpoint's masses are divided by."""
        return 1, self.hosts, self.hosts * self.horizon, 2**40

    def raw(self, rows: np.ndarray) -> np.ndarray:
        return rows[..., 2].astype(np.float64) / float(self.capacity) / float(self.hosts * self.horizon)

    def severity(self, rows: np.ndarray) -> np.ndarray:
        return np.minimum(self.raw(rows) / self.kappa, 1.0)

    def profile(self, rows: np.ndarray) -> np.ndarray:
        return np.stack([rows[..., 0] > 0, rows[..., 0], rows[..., 1], c53(self.severity(rows))], axis=-2)

    def counts(self, endpoint: int, profile: np.ndarray) -> np.ndarray:
        """C53 of V, R or S on each scene."""
        return profile[S] if endpoint == S else c53(profile[endpoint] / float(self.units[endpoint]))

    def gains(self, endpoint: int, anchor: np.ndarray, candidate: np.ndarray) -> np.ndarray:
        """(M + 1) X on each scene, from two profiles."""
        return self.counts(endpoint, anchor) - self.counts(endpoint, candidate) - 1


def masses(endpoint: int, anchor: np.ndarray, candidate: np.ndarray) -> tuple[int, int]:
    """The harmful and helpful masses, in the endpoint's units."""
    fall = anchor[endpoint] - candidate[endpoint]
    if endpoint == S:
        fall = -(-fall >> 13)  # rounds a help up and a harm down
    return int(np.maximum(-fall, 0).sum()), int(np.maximum(fall, 0).sum())


def scores(
    scale: Scale,
    anchor: np.ndarray,
    candidate: np.ndarray,
    plans: Sequence[int],
    folds: int,
    certification: int,
) -> list[list[int]]:
    """The four cells in each fold of a held-out bank."""
    scenes = anchor.shape[1] // folds
    ratio = max(1, certification // scenes)
    gains = [scale.gains(endpoint, anchor, candidate) for endpoint in (V, R, S)]
    result = []
    for fold in range(folds):
        a, b = masses(J, anchor[:, fold::folds], candidate[:, fold::folds])
        products = [lattice.wealth(g[fold::folds], plan) for g, plan in zip(gains, plans, strict=True)]
        cells = [lattice.wealth_cell(product, scenes, ratio, scale.level) for product in products]
        result.append([lattice.tail_cell(ratio * a, ratio * b, scale.level), *cells])
    return result


def guard(
    scale: Scale, incumbent: np.ndarray, candidate: np.ndarray, threshold: Fraction
) -> tuple[int, tuple[str, ...]]:
    """The raw gate's sum and the vetoes, from rows."""
    old = scale.raw(incumbent)
    new = scale.raw(candidate)
    raw = sum(wide_c53(old)) - sum(wide_c53(new)) - len(old)
    before = scale.profile(incumbent)
    after = scale.profile(candidate)
    harms = {
        "J": (after[J] - before[J]) * (M + 1),
        "V": scale.gains(V, after, before),
        "R": scale.gains(R, after, before),
        "S": scale.gains(S, after, before),
        "rho": c53(new / (new + scale.kappa)) - c53(old / (old + scale.kappa)) - 1,
    }
    return raw, tuple(name for name, harm in harms.items() if lattice.mixture_reaches(harm, threshold))


def certify(scale: Scale, incumbent: np.ndarray, candidate: np.ndarray, plans: Sequence[int]) -> Certificate:
    """The four tests, from rows."""
    before = scale.profile(incumbent)
    after = scale.profile(candidate)
    a, b = masses(J, before, after)
    tests = [(lattice.tail_cell(a, b, scale.level), lattice.tail_passes(a, b, scale.level))]
    for endpoint, plan in zip((V, R, S), plans, strict=True):
        tests.append(lattice.wealth_test(scale.gains(endpoint, before, after), plan, scale.level))
    cells, passes = zip(*tests, strict=True)
    return Certificate(a, b, cells, passes, gains=(), block_gains=None, block_passes=None, newest=None)


def totals(scale: Scale, rows: np.ndarray) -> Totals:
    severity = scale.severity(rows)
    s = c53(severity).tolist()
    w = wide_c53(scale.raw(rows))
    sums = {
        "J": np.count_nonzero(rows[:, 0]),
        "D": rows[:, 0].sum(),
        "L": rows[:, 1].sum(),
        "E": sum(rows[:, 2].tolist()),
        "S": sum(s),
        "U": sum(w),
        "SS": sum(map(int.__mul__, s, s)),
        "UU": sum(map(int.__mul__, w, w)),
        "SU": sum(map(int.__mul__, s, w)),
        "saturated": np.count_nonzero(severity == 1),
    }
    return Totals(**{key: int(value) for key, value in sums.items()})
