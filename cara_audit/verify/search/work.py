"""Count a tree search's work again, from its result. No bound here ever skips a leaf."""

from collections.abc import Iterator, Sequence

import numpy as np

from cara_audit.compiling import kernel
from cara_audit.verify.decision.endpoints import J, R, S, V
from cara_audit.verify.search.fast.filters import masses, tail_heights
from cara_audit.verify.search.fast.scan import ROOT, UNKNOWN, Hosts, replay
from cara_audit.verify.search.leaves import FREED, tree_nodes
from cara_audit.verify.search.neighbourhood import Neighbourhood
from cara_audit.verify.search.ranking import Ranking


@kernel
def _root_masses(
    seed: Hosts, blocks: np.ndarray, freed: np.ndarray, anchors: np.ndarray, out: np.ndarray
) -> None:
    """out[anchor, block, endpoint] = the root's harmful and helpful masses."""
    scenes = seed.bank.shape[2]
    room, root = np.empty(scenes, seed.bank.dtype), np.empty((4, scenes), np.int64)
    for i in range(len(blocks)):
        vms = freed[i, : blocks[i, FREED]]
        replay(seed, blocks[i], vms, ROOT, room, root)
        for k in range(len(anchors)):
            for e in range(4):
                out[k, i, e, 0], out[k, i, e, 1] = masses(e, anchors[k], root)


def _reaches(heights: np.ndarray, bar: list[int]) -> np.ndarray:
    """Which rows of heights, once sorted, are not lexicographically below the bar."""
    signs = np.sign(np.sort(heights, axis=1) - bar)
    return signs @ np.array([8, 4, 2, 1]) >= 0


def _opened(roots: np.ndarray, ranking: Ranking, bound: str) -> np.ndarray:
    """Which blocks are opened, from their roots' masses [block, endpoint, 2]."""
    opened = np.ones(len(roots), bool)
    if bound == "none" or not ranking.full:
        return opened
    key, bar = ranking.key, ranking.best[-1].heights
    low, high = np.zeros((len(roots), 4), np.int64), np.full((len(roots), 4), UNKNOWN)
    for e in () if key.directional else (V, R, S):
        harmful, helpful = roots[:, e, 0], roots[:, e, 1]
        gain = (helpful - harmful if bound == "tight" else helpful) / float(key.scale.units[e])
        t = key.ratio * np.maximum(np.ceil(2.0**40 * gain).astype(np.int64) + key.anchor.shape[1], 0)
        low[:, e] = high[:, e] = np.where(helpful == 0, 0, t - (t >> 8))
    # The other heights lie between `low` and `high`. Narrow them, for the blocks still in doubt.
    doubt = np.flatnonzero(high.min(axis=1) >= bar[0])
    opened[high.min(axis=1) < bar[0]] = False
    for exact in (False, True):
        for e in (R, J, V, S) if key.directional else (J,):
            pairs = roots[doubt, e]
            if exact:
                pairs, which = np.unique(pairs, axis=0, return_inverse=True)
                cells = np.array([key.mass_cell(e, a, b) for a, b in pairs.tolist()], np.int64)
                low[doubt, e] = high[doubt, e] = cells[which.ravel()] - key.floor
            else:
                ends = np.empty((2, len(doubt)), np.int64)
                tail_heights(pairs, key.factors[e], key.phase, ends[0], ends[1])
                low[doubt, e], high[doubt, e] = ends
            opened[doubt] = _reaches(high[doubt], bar)
            doubt = doubt[opened[doubt] & ~_reaches(low[doubt], bar)]
            if not len(doubt):
                return opened
    return opened


def _roots(
    neighbourhood: Neighbourhood, anchors: np.ndarray, counts: list[np.ndarray]
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Root masses, tree sizes and counts of valid leaves, some 2^16 blocks at a time."""
    roots, nodes, valid = [], [], []
    for index, batch in enumerate(neighbourhood.batches()):
        roots.append(np.empty((len(anchors), len(batch.blocks), 4, 2), np.int64))
        _root_masses(batch.seed, batch.blocks, batch.freed, anchors, roots[-1])
        nodes.append(tree_nodes(batch.blocks))
        valid.append(counts[index])
        if index == len(counts) - 1 or sum(map(len, nodes)) >= 2**16:
            yield np.concatenate(roots, axis=1), np.concatenate(nodes), np.concatenate(valid)
            roots, nodes, valid = [], [], []


def count_work(
    neighbourhood: Neighbourhood, rankings: Sequence[Ranking], counts: list[np.ndarray], bound: str
) -> list[dict[str, int]]:
    """The `work` of each finished ranking, given what `Neighbourhood.rank` returned."""
    blocks = neighbourhood.blocks
    start = {
        "blocks": blocks,
        "inventory": neighbourhood.inventory,
        "opened": 0,
        "nodes": blocks,
        "bounds": blocks,
    }
    works = [dict(start) for _ in rankings]
    anchors = np.array([ranking.key.anchor for ranking in rankings])
    for roots, nodes, valid in _roots(neighbourhood, anchors, counts):
        for work, ranking, own in zip(works, rankings, roots, strict=True):
            opened = _opened(own, ranking, bound)
            work["opened"] += int(opened.sum())
            work["nodes"] += int((nodes[opened] - 1).sum())
            work["bounds"] += int(valid[opened].sum())
    return works
