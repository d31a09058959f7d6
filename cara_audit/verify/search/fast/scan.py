"""Offer a ranking only what may enter it. It ends as if it had been offered everything."""

import numpy as np

from cara_audit.verify.record.shapes import Action
from cara_audit.verify.search.fast import sieve
from cara_audit.verify.search.headroom import HeadroomKey
from cara_audit.verify.search.leaves import Judge
from cara_audit.verify.search.neighbourhood import LeafActions, Leaves, Neighbourhood
from cara_audit.verify.search.ranking import Ranked, Ranking, Replayed

Actions = np.ndarray | LeafActions  # [row, vm]
BLOCKS = 512  # whose profiles are held at a time
LEAVES = 256  # likewise


def _first_gaps(actions: np.ndarray, other: Action) -> np.ndarray:
    """By how much each action exceeds another, where they first differ."""
    gaps = actions - np.array(other, np.int16)
    return gaps[np.arange(len(gaps)), (gaps != 0).argmax(axis=1)]


def _lose_ties(rows: np.ndarray, moves: np.ndarray, actions: Actions, bar: Ranked | None) -> np.ndarray:
    """The rows that have more moves than the bar, or as many and a greater action. Most differ early."""
    if bar is None:
        return rows[:0]
    lost = moves[rows] > bar.moves
    level = np.flatnonzero(moves[rows] == bar.moves)
    vms = 0
    while len(level) and vms < len(bar.action):
        vms = min(4 * vms + 16, len(bar.action))
        parts = np.array_split(rows[level], len(level) * vms // 2**20 + 1)
        first = np.concatenate([_first_gaps(actions[part, :vms], bar.action[:vms]) for part in parts])
        lost[level] = first > 0
        level = level[first == 0]
    return rows[lost]


def _best_first(survivors: sieve.Survivors, moves: np.ndarray) -> sieve.Survivors:
    """So that the bar rises early."""
    return survivors.take(np.lexsort([moves[survivors.rows], *-np.sort(survivors.ceilings).T[::-1]]))


def race(ranking: Ranking, replayed: Replayed, moves: np.ndarray, actions: Actions) -> None:
    key = ranking.key
    bar = ranking.bar
    survivors = sieve.sift(key, replayed, bar)
    lost = _lose_ties(sieve.tied_at_best(key, replayed, survivors, bar), moves, actions, bar)
    rows, ceilings = _best_first(survivors.take(~np.isin(survivors.rows, lost)), moves)
    for row, heights in zip(rows.tolist(), ceilings.tolist(), strict=True):
        if not sieve.misses(key, replayed.profiles[row], heights, ranking.bar):
            action = tuple(actions[np.array([row]), :][0].tolist())
            ranking.offer(action, replayed.profiles[row], int(moves[row]))


def scan(judge: Judge, live: np.ndarray, ranking: Ranking) -> None:
    """Go through some blocks of a neighbourhood, which are in increasing order.

    No leaf has less load than its root, or fewer moves, so whatever rules out a root rules out its leaves.
    """
    neighbourhood = judge.neighbourhood
    key = ranking.key
    batch = min(BLOCKS, 2**17 >> neighbourhood.geometry.block_size)
    for start in range(0, len(live), batch):
        blocks = live[start : start + batch]
        replayed = key.of_leaves(neighbourhood, neighbourhood.roots(blocks))
        survivors = sieve.sift(key, replayed, ranking.bar)
        tied = blocks[sieve.tied_at_best(key, replayed, survivors, ranking.bar)]
        if ranking.bar is not None and ranking.bar.profile is None:  # a mark, which no tie reaches
            survivors = survivors.take(~np.isin(blocks[survivors.rows], tied))
        parts = [
            _distinct(neighbourhood, *judge.leaves(part)) for part in judge.batches(blocks[survivors.rows])
        ]
        if not parts:
            continue
        leaves = Leaves(*map(np.concatenate, zip(*parts, strict=True)))
        rows = np.flatnonzero(np.isin(leaves.block, tied))
        lost = _lose_ties(rows, leaves.moves, LeafActions(neighbourhood, leaves), ranking.bar)
        leaves = leaves.take(np.delete(np.arange(len(leaves.block)), lost))
        if isinstance(key, HeadroomKey):  # a leaf has at least its root's cost, and pays for its own moves
            roots = replayed.profiles[np.searchsorted(blocks, leaves.block)]
            least = key.replayed(roots + key.charges(neighbourhood, leaves))
            leaves = leaves.take(sieve.sift_summaries(key, least.summaries, ranking.bar).rows)
        _race_leaves(neighbourhood, leaves, ranking)


def _distinct(neighbourhood: Neighbourhood, leaves: Leaves, own: np.ndarray) -> Leaves:
    """A seed is a leaf of each of its blocks, and once is enough."""
    rows = np.flatnonzero(own)
    wanted = ~own
    wanted[rows[np.unique(neighbourhood.blocks.seed[leaves.block[rows]], return_index=True)[1]]] = True
    return leaves.take(wanted)


def _race_leaves(neighbourhood: Neighbourhood, leaves: Leaves, ranking: Ranking) -> None:
    """Sift all by their summaries, and replay only the survivors again for their profiles."""
    key = ranking.key
    summaries = key.summaries(neighbourhood, leaves)
    waiting = _best_first(sieve.sift_summaries(key, summaries, ranking.bar), leaves.moves)
    while len(waiting.rows):
        some = leaves.take(np.sort(waiting.rows[:LEAVES]))
        bar = ranking.bar
        race(ranking, key.of_leaves(neighbourhood, some), some.moves, LeafActions(neighbourhood, some))
        waiting = waiting.take(slice(LEAVES, None))
        if ranking.bar is not bar:
            waiting = sieve.narrowed(waiting, ranking.bar)
