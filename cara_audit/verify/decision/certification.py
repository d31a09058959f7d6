"""The release rule: which burdens are claimed, the block test, and whether a test releases."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from math import ceil

import numpy as np
from msgspec.structs import replace

from cara_audit.verify.decision import endpoints, lattice
from cara_audit.verify.decision.endpoints import R, S, Scale, V
from cara_audit.verify.decision.reals import student_quantile
from cara_audit.verify.record.entries import BURDENS, Blocks, Cells, Certificate, Gains
from cara_audit.verify.record.registration import Settings


def blocks_on(scenes: int, level: Fraction) -> Blocks:
    square = student_quantile(level, 7) ** 2
    return Blocks(tuple(k * scenes // 8 for k in range(9)), ceil(424 * square / (7 + square)))


def block_passes(gains: Sequence[int], bar: int) -> bool:
    total = sum(gains)
    return total > 0 and 53 * total * total >= bar * sum(gain * gain for gain in gains)


def scene_values(scale: Scale, rows: np.ndarray) -> np.ndarray:
    """[J, D, L, C53(S), E][scene]. Sum them as Python's integers: 64 bits can overflow."""
    return np.vstack([scale.profile(rows), rows[:, 2]])


def summed_gains(scale: Scale, incumbent: np.ndarray, candidate: np.ndarray) -> Gains:
    return tuple(map(sum, (scene_values(scale, incumbent) - scene_values(scale, candidate)).tolist()))


def block_test(
    scale: Scale, incumbent: np.ndarray, candidate: np.ndarray
) -> tuple[tuple[tuple[int, ...], ...], tuple[bool, ...]]:
    """For J, V, R and S: what the candidate spares in each block, and whether that passes."""
    differences = (scene_values(scale, incumbent) - scene_values(scale, candidate))[:4].tolist()
    blocks = blocks_on(len(incumbent), scale.level)
    gains = tuple(tuple(sum(row[a:b]) for a, b in pairwise(blocks.edges)) for row in differences)
    return gains, tuple(block_passes(row, blocks.bar) for row in gains)


@dataclass(frozen=True)
class ReleaseRule:
    settings: Settings
    scale: Scale
    blocked: bool  # the block test is due
    summed: bool  # tests record the summed differences

    def test(self, incumbent: np.ndarray, candidate: np.ndarray, plans: Sequence[int]) -> Certificate:
        """Every test of a candidate, claimed or not, from the two actions' rows."""
        test = endpoints.certify(self.scale, incumbent, candidate, plans)
        if not self.summed:
            return test
        test = replace(test, gains=summed_gains(self.scale, incumbent, candidate))
        if not self.blocked:
            return test
        gains, passes = block_test(self.scale, incumbent, candidate)
        return replace(test, block_gains=gains, block_passes=passes)

    def claims(
        self, incumbent: np.ndarray, candidate: np.ndarray, plans: Sequence[int]
    ) -> tuple[tuple[str, ...], Cells | None]:
        """The claimed burdens and their projection, from the Guard rows."""
        if self.settings.claims == "all":
            return BURDENS, None
        trial = self.test(incumbent, candidate, plans)
        scenes = len(incumbent)
        level = self.scale.level
        floor = lattice.tail_cell(0, 0, level)
        size = self.settings.certification_scenes
        projection = tuple(floor + (cell - floor) * size // scenes for cell in trial.cells)
        margin = Fraction(self.settings.claim_margin)
        before, after = (int((rows[:, 0] > 0).sum()) for rows in (incumbent, candidate))
        eligible = range(4) if before >= 2 * after else (V, R, S)
        comfortable = [e for e in eligible if projection[e] >= lattice.tail_cell(0, 0, margin)]
        if trial.block_gains is not None:
            bar = blocks_on(scenes, level / margin).bar
            comfortable = [e for e in comfortable if block_passes(trial.block_gains[e], bar)]
        if {V, R, S}.intersection(comfortable):
            return tuple(BURDENS[e] for e in comfortable), projection
        likely = sorted((e for e in (V, R, S) if projection[e] >= 0), key=lambda e: -projection[e])
        return tuple(BURDENS[e] for e in likely[:1]), projection

    def releases(self, test: Certificate, claims: Sequence[str]) -> bool:
        claimed = [BURDENS.index(name) for name in claims]
        passes = all(test.passes[e] and (test.block_passes is None or test.block_passes[e]) for e in claimed)
        return bool(claimed) and passes and (self.settings.claims == "all" or min(test.gains) >= 0)
