"""The two orders that rank actions by their burdens, each with a bound that no leaf of a node can beat."""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from cara_audit.engine.exact.lattice import LATTICE, floor_cell, log_of
from cara_audit.engine.exact.tails import mcnemar_tail, tail_cell
from cara_audit.engine.kernel import Array, helper, kernel
from cara_audit.engine.placement.actions import Action
from cara_audit.engine.placement.burdens import Scale, replay
from cara_audit.engine.search.blocks import BlockList
from cara_audit.engine.search.certificate import Cells, Scorer
from cara_audit.engine.search.nodes import Nodes
from cara_audit.engine.search.top import Key

_DOUBT = 2.0**-20  # 10^4 times the error of lgamma at the largest mass, were it right to an ulp


def _units(scale: Scale) -> tuple[int, ...]:
    return 1, scale.hosts, scale.hosts * scale.horizon, 1 << LATTICE


def _binary_cells(masses: Array, cell: Callable[[int, int], int]) -> Array:
    """J's exact cell for every node; few pairs of counts are distinct."""
    width = int(masses[:, 1].max(initial=0)) + 1
    pairs, positions = np.unique(masses[:, 0] * width + masses[:, 1], return_inverse=True)
    return np.array([cell(*divmod(pair, width)) for pair in pairs.tolist()], np.int64)[positions]


class CertificateRanking(Nodes):
    """CARA's: leximin of the projected certificate margins against the incumbent."""

    def __init__(self, block_list: BlockList, scorer: Scorer, bound: str) -> None:
        super().__init__(block_list, scorer.loads, scorer.scale, scorer.rows)
        self._scorer, self._tight = scorer, bound != "paper"

    def key_of(self, action: Action) -> Key:
        return self._scorer.score(action).key

    def enclose(self, masses: Array, root: bool) -> tuple[Array, Array]:
        ratio, level, scenes = self._scorer.ratio, self._scorer.level, self._scorer.loads.shape[2]
        harmful, helpful = masses[:, 2:8:2], masses[:, 3:8:2]
        # log(1 + x) <= x bounds the margin by the net gain; the paper's bound leaves out the harm.
        gain = (helpful - harmful if self._tight or not root else helpful) / _units(self._scorer.scale)[1:]
        growth = ratio * np.maximum(np.ceil(gain * 2.0**LATTICE).astype(np.int64) + scenes, 0) * (helpful > 0)
        binary = _binary_cells(masses, self._scorer.binary)
        bounds = np.column_stack([binary, floor_cell(level) + growth - (growth >> 8)])
        return bounds, bounds

    def root_bound(self, masses: Array) -> Cells:
        return tuple(sorted(self.enclose(masses[None], root=True)[0][0].tolist()))

    def key(self, rows: Array, masses: Array, bound: list[int], threshold: Key | None) -> Key | None:
        for e in sorted((1, 2, 3), key=bound.__getitem__):
            bound[e] = self._scorer.endpoint(rows, e - 1)[1]
            if threshold is not None and tuple(sorted(bound)) < threshold:
                return None
        return tuple(sorted(bound))


@helper
def _surprise(harmful: float, helpful: float) -> float:
    """-log I_1/2(B, A + 1), to a relative 2^-30: the series of exact/tails.py in floats."""
    if helpful == 0:
        return 0.0
    a, b = max(helpful, harmful + 1), min(helpful, harmful + 1)
    term = series = 1.0
    n = 0.0
    while term > 2.0**-40 * series:
        term *= (a + b + n) / (2 * (a + 1 + n))
        series += term
        n += 1
    log_tail = (
        math.log(series) - (a + b) * math.log(2.0) + math.lgamma(a + b) - math.lgamma(a + 1) - math.lgamma(b)
    )
    return -log_tail if helpful >= harmful + 1 else -math.log1p(-math.exp(log_tail))


@kernel
def _surprises(masses: Array, column: int, unit: int) -> Array:
    out = np.empty(len(masses))
    for row in range(len(masses)):
        out[row] = _surprise(masses[row, column] / unit, masses[row, column + 1] / unit)
    return out


class DirectionalRanking(Nodes):
    """ProjBlind-2H's: unprojected directional masses against the structural reference."""

    def __init__(self, block_list: BlockList, loads: Array, scale: Scale, level: Fraction) -> None:
        super().__init__(block_list, loads, scale, replay(loads, block_list.problem.reference, scale))
        self._units, self._level = _units(scale), level

    def key_of(self, action: Action) -> Key:
        return self._key(self.masses(action))

    def enclose(self, masses: Array, root: bool) -> tuple[Array, Array]:
        level, floor = self._level, floor_cell(self._level)
        within_cell = float(Fraction(*log_of(level, 128).as_integer_ratio()) * (1 << LATTICE) - floor)
        rise = np.column_stack([_surprises(masses, 2 * e, self._units[e]) for e in (1, 2, 3)]) * 2.0**LATTICE
        binary = _binary_cells(masses, lambda a, b: tail_cell(a, b, 1, level))
        low, high = (
            np.column_stack(
                [binary, floor + np.floor(within_cell + rise + doubt * (rise + 1)).astype(np.int64)]
            )
            for doubt in (-_DOUBT, _DOUBT)
        )
        return low, high

    def _pairs(self, masses: Array) -> list[tuple[int, int, int]]:
        values = masses.tolist()
        return [(values[2 * e], values[2 * e + 1], unit) for e, unit in enumerate(self._units)]

    def root_bound(self, masses: Array) -> Cells:
        return tuple(sorted(tail_cell(a, b, unit, self._level) for a, b, unit in self._pairs(masses)))

    def key(self, rows: Array, masses: Array, bound: list[int], threshold: Key | None) -> Key | None:
        return self._key(masses)

    def _key(self, masses: Array) -> Key:
        pairs = self._pairs(masses)
        tails = sorted(-mcnemar_tail(-(-a // unit), b // unit) for a, b, unit in pairs)
        gains = sorted(((b - a) << LATTICE) // unit for a, b, unit in pairs)
        return *self.root_bound(masses), *tails, *gains
