"""The bounds of the format, which say which blocks a search has opened."""

import numpy as np

from cara_audit.verify.decision.endpoints import J, R, S, V
from cara_audit.verify.search.fast import sieve
from cara_audit.verify.search.margins import MarginKey
from cara_audit.verify.search.ranking import Key, Ranked


def _wealth_bound(key: MarginKey, endpoint: int, masses: np.ndarray, kind: str) -> np.ndarray:
    harmful, helpful = masses.T
    gain = (helpful - harmful if kind == "tight" else helpful) / float(key.scale.units[endpoint])
    t = key.ratio * np.maximum(np.ceil(2.0**40 * gain).astype(np.int64) + key.scenes, 0)
    return np.where(helpful == 0, 0, t - (t >> 8))


def has_wealths(key: Key) -> bool:
    return isinstance(key, MarginKey) and not key.directional


def bounds(key: Key, roots: np.ndarray, kind: str, last: Ranked | None) -> sieve.Survivors:
    """Exactly the roots whose bounds are no worse than a last place, and ceilings on those bounds."""
    if not isinstance(key, MarginKey):
        return sieve.sift_summaries(key, roots, last)

    def bound(endpoint: int, rows: np.ndarray) -> np.ndarray:
        if key.by_tail(endpoint):
            return sieve.tail_ceilings(key, endpoint, roots[rows, endpoint], last)
        return _wealth_bound(key, endpoint, roots[rows, endpoint], kind)

    return sieve.screen(len(roots), bound, last)


def bound_of(key: Key, root: np.ndarray, kind: str) -> list[int]:
    """The heights of one root's bound, exactly."""
    if not isinstance(key, MarginKey):
        return list(root.tolist())
    return sorted(
        key.tail_cell(e, *root[e].tolist()) - key.c0
        if key.by_tail(e)
        else int(_wealth_bound(key, e, root[e], kind))
        for e in (J, V, R, S)
    )
