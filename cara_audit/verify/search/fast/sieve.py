"""Drop what certainly misses a ranking's bar, by *ceilings*: heights that the true ones cannot exceed."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cara_audit.verify.decision.endpoints import J, R, S, V
from cara_audit.verify.search.fast import bounds
from cara_audit.verify.search.margins import MarginKey
from cara_audit.verify.search.ranking import Key, Ranked, Replayed

UNKNOWN = 2**62  # above every height


class Survivors(NamedTuple):
    rows: np.ndarray  # those that may reach the bar
    ceilings: np.ndarray  # of each; by endpoint for a margin key, so not yet sorted

    def take(self, which: Any) -> "Survivors":
        return Survivors(self.rows[which], self.ceilings[which])


def compare(heights: np.ndarray, bar: Ranked | None) -> np.ndarray:
    """-1, 0 or 1 as each row of heights, once sorted, is lexicographically below, at or above the bar."""
    if bar is None:
        return np.ones(len(heights), np.int64)
    ordered = np.sort(heights, axis=1)
    least = np.array(bar.heights)
    signs = (ordered > least).astype(np.int64) - (ordered < least)
    return np.sign(signs @ (1 << np.arange(len(least))[::-1]))


def narrowed(survivors: Survivors, bar: Ranked | None) -> Survivors:
    return survivors.take(compare(survivors.ceilings, bar) >= 0)


def screen(count: int, ceiling: Callable[[int, np.ndarray], np.ndarray], bar: Ranked | None) -> Survivors:
    """Ask for one endpoint's ceilings at a time, and only of the rows still in the race."""
    survivors = Survivors(np.arange(count), np.full((count, 4), UNKNOWN))
    for endpoint in (R, V, S, J):
        if len(survivors.rows):
            survivors.ceilings[:, endpoint] = ceiling(endpoint, survivors.rows)
            survivors = narrowed(survivors, bar)
    return survivors


def tail_ceilings(key: MarginKey, endpoint: int, masses: np.ndarray, bar: Ranked | None) -> np.ndarray:
    """Ceilings that compare with each of the bar's heights just as the true heights do."""
    pairs, which = np.unique(masses[:, 0] + 1j * masses[:, 1], return_inverse=True)  # exact, below 2^53
    factor = key.ratio / key.scale.units[endpoint]
    parts = np.array_split(pairs * factor, len(pairs) // 1024 + 1)
    evidence = np.concatenate([bounds.tail_evidence(part.real, part.imag) for part in parts])
    low, high = (bounds.height(evidence, key.phase, side) for side in (-1, 1))
    marks = np.array([] if bar is None else bar.heights, np.int64)[:, None]
    for i in np.flatnonzero((low < high) & ((low <= marks) & (marks <= high)).any(axis=0)):
        high[i] = key.tail_cell(endpoint, int(pairs[i].real), int(pairs[i].imag)) - key.c0
    return high[which]


def mass_ceilings(key: MarginKey, endpoint: int, masses: np.ndarray, bar: Ranked | None) -> np.ndarray:
    if key.by_tail(endpoint):
        return tail_ceilings(key, endpoint, masses, bar)
    harmful, helpful = masses.T / key.scale.units[endpoint]
    return bounds.height(key.ratio * bounds.linear_wealth(harmful, helpful, key.scenes), key.phase, 1)


def sift_summaries(key: Key, summaries: np.ndarray, bar: Ranked | None) -> Survivors:
    if isinstance(key, MarginKey):
        return screen(len(summaries), lambda e, rows: mass_ceilings(key, e, summaries[rows, e], bar), bar)
    return narrowed(Survivors(np.arange(len(summaries)), summaries), bar)


def sift(key: Key, replayed: Replayed, bar: Ranked | None) -> Survivors:
    """By summaries, and then, for the wealths of the certificate key, by profiles."""
    survivors = sift_summaries(key, replayed.summaries, bar)
    if not isinstance(key, MarginKey) or key.directional:
        return survivors
    for endpoint in (V, S, R):
        columns = replayed.profiles[survivors.rows, endpoint]
        ceilings = survivors.ceilings[:, endpoint]
        gains = (key.anchor[endpoint] - columns) / (2**53 if endpoint == S else key.scale.units[endpoint])
        np.minimum(
            ceilings, bounds.height(key.ratio * bounds.tangent_wealth(gains), key.phase, 1), out=ceilings
        )
        if bar is not None and bar.profile is not None:
            # No float can show a tie. But a burden that is in no scene below the bar's has no greater wealth.
            beaten = (columns >= bar.profile[endpoint]).all(axis=1)
            np.minimum(ceilings, key.cell(endpoint, bar.profile)[0] - key.c0, out=ceilings, where=beaten)
        survivors = narrowed(survivors, bar)
    return survivors


def tied_at_best(key: Key, replayed: Replayed, survivors: Survivors, bar: Ranked | None) -> np.ndarray:
    """The rows that certainly have no better key than the bar, so that only a tie-break could save them."""
    rows = survivors.rows[compare(survivors.ceilings, bar) == 0]
    if isinstance(key, MarginKey) and key.directional and bar is not None and bar.profile is not None:
        return rows[(replayed.profiles[rows] >= bar.profile).all(axis=(1, 2))]  # its key has two more rows
    return rows


def misses(key: Key, profile: np.ndarray, ceilings: list[int], bar: Ranked | None) -> bool:
    """Whether one survivor is below the bar. Its ceilings are made exact one at a time, lowest first."""
    if bar is None:
        return False
    if isinstance(key, MarginKey):
        for endpoint in sorted((J, V, R, S), key=ceilings.__getitem__):
            if sorted(ceilings) < bar.heights:
                break
            ceilings[endpoint] = key.cell(endpoint, profile)[0] - key.c0
    return sorted(ceilings) < bar.heights
