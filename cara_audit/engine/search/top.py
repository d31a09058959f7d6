"""Best-first branch and bound: the exact top P distinct actions, pruning only on a strict loss."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np

from cara_audit.engine.exact.lattice import UnresolvedError
from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.actions import Action
from cara_audit.engine.placement.feasibility import Problem
from cara_audit.engine.search.blocks import BlockList
from cara_audit.protocol.records import Frozen
from cara_audit.protocol.settings import Settings

Key = tuple[Any, ...]  # greater is better; bounds are compared with its first four entries, or fewer
_BATCH_NODES = 2**17
_CHUNK = 64


class Ranking(Protocol):
    """What a search ranks by. A node is a row of masses; a leaf's row ends with its block and its mask."""

    block_list: BlockList

    def roots(self) -> Array: ...

    def leaves(self, chosen: Array) -> Array:
        """The valid leaves of these blocks."""

    def rows(self, leaves: Array) -> Array:
        """What `key` needs of each leaf, beyond its masses."""

    def enclose(self, masses: Array, root: bool) -> tuple[Array, Array]:
        """Unsorted entries for each node: at most its bound, and at least its bound."""

    def root_bound(self, masses: Array) -> tuple[int, ...]: ...

    def key(self, rows: Array, masses: Array, bound: list[int], threshold: Key | None) -> Key | None:
        """A leaf's exact key; or None, once it is certainly below the threshold."""

    def key_of(self, action: Action) -> Key: ...


class Work(Frozen, frozen=True):
    blocks: int
    inventory: int
    opened: int
    nodes: int
    bounds: int


@dataclass(frozen=True)
class Outcome:
    """A search that is not complete exposes no prefix."""

    status: Literal["complete", "capped", "unresolved"]
    prefix: tuple[Action, ...] = ()
    work: Work | None = None


def tie_break(problem: Problem, action: Action) -> tuple[int, Action]:
    """Between equal keys the smaller of these is better."""
    return problem.rules.moves(action) if problem.rules else 0, action


def compare(rows: Array, other: Sequence[int]) -> Array:
    """-1, 0 or 1 as each row is lexicographically below, equal to or above `other`."""
    signs = (rows > other).astype(np.int8) - (rows < other)
    return np.asarray(signs[np.arange(len(rows)), np.argmax(signs != 0, axis=1)])


def _best_first(rows: Array) -> Array:
    return np.lexsort(-rows.T[::-1])


class _Prefix:
    """The best actions so far, best first."""

    def __init__(self, size: int, excluded: Action | None, problem: Problem) -> None:
        self._size, self._excluded, self._problem = size, excluded, problem
        self._ranked: list[tuple[tuple[int, Action], Key]] = []
        self.threshold: Key | None = None  # the start of the P-th action's key, once there is one

    @property
    def actions(self) -> tuple[Action, ...]:
        return tuple(action for (_, action), _ in self._ranked)

    def offer(self, action: Action, key: Key) -> None:
        tie = tie_break(self._problem, action)
        if self.threshold is not None and (key, self._ranked[-1][0]) <= (self._ranked[-1][1], tie):
            return
        if action == self._excluded or action in self.actions:
            return
        self._ranked = sorted(sorted([*self._ranked, (tie, key)]), key=lambda item: item[1], reverse=True)
        del self._ranked[self._size :]
        if len(self._ranked) == self._size:
            self.threshold = self._ranked[-1][1][:4]


def _resolve(prefix: _Prefix, leaves: Array, order: Ranking) -> None:
    """Find exact keys, best bound first, only for the leaves whose bound could enter the prefix."""
    bounds = order.enclose(leaves, root=False)[1]
    if prefix.threshold is not None:
        alive = compare(np.sort(bounds, axis=1), prefix.threshold) >= 0
        leaves, bounds = leaves[alive], bounds[alive]
    ranking = _best_first(np.sort(bounds, axis=1))
    for first in range(0, len(ranking), _CHUNK):
        part = ranking[first : first + _CHUNK]
        chunk = leaves[part]
        rows = order.rows(chunk)
        for k, bound in enumerate(bounds[part].tolist()):
            if prefix.threshold is not None and tuple(sorted(bound)) < prefix.threshold:
                return
            if (key := order.key(rows[k], chunk[k], bound, prefix.threshold)) is not None:
                prefix.offer(order.block_list.action(*chunk[k, -2:].tolist()), key)


class _Roots:
    """The blocks in order of their bounds, and the count of the work that the result requires."""

    def __init__(self, order: Ranking) -> None:
        self._masses, self._nodes, self._order = order.roots(), order.block_list.nodes, order
        self._low, self.high = (np.sort(cells, axis=1) for cells in order.enclose(self._masses, root=True))
        self.ranking = _best_first(self.high)
        self.valid_leaves = np.zeros(len(self._nodes), np.int64)

    def work(self, visited: int, threshold: Key | None) -> Work:
        """Counts over the visited blocks whose exact bound is not below the threshold."""
        opened = self.ranking[:visited]
        if threshold is not None:
            opened = opened[compare(self.high[opened], threshold) >= 0]
            sure = compare(self._low[opened], threshold) >= 0
            sure[~sure] = [
                self._order.root_bound(self._masses[block]) >= threshold for block in opened[~sure]
            ]
            opened = opened[sure]
        blocks = len(self.ranking)
        nodes = int(self._nodes[opened].sum()) + blocks - len(opened)
        bounds = blocks + int(self.valid_leaves[opened].sum())
        return Work(blocks, int(self._nodes.sum()), len(opened), nodes, bounds)


def top_actions(order: Ranking, excluded: Action | None, settings: Settings) -> Outcome:
    """The first P distinct valid actions other than `excluded`, by decreasing key, then by `tie_break`."""

    def over_cap(work: Work) -> bool:
        return work.nodes > settings.node_cap or work.bounds > settings.bound_cap

    try:
        roots = _Roots(order)
        prefix, prune = (
            _Prefix(settings.prefix_size, excluded, order.block_list.problem),
            settings.bound != "none",
        )
        visited, batch = 0, 16
        while visited < len(roots.ranking):
            chosen = roots.ranking[visited : visited + batch]
            if prune and prefix.threshold is not None:
                chosen = chosen[compare(roots.high[chosen], prefix.threshold) >= 0]
                if not len(chosen):
                    break
            # No later leaf can raise the threshold past the next bound, so these blocks count for certain.
            next_bound = tuple(roots.high[chosen[0]].tolist()) if prune else None
            if over_cap(roots.work(visited, None)) and over_cap(roots.work(visited, next_bound)):
                return Outcome("capped")
            leaves = order.leaves(chosen)
            np.add.at(roots.valid_leaves, leaves[:, -2], 1)
            _resolve(prefix, leaves, order)
            visited, batch = visited + len(chosen), min(4 * batch, _BATCH_NODES >> settings.block_size)
        work = roots.work(visited, prefix.threshold if prune else None)
    except UnresolvedError:
        return Outcome("unresolved")
    return Outcome("capped") if over_cap(work) else Outcome("complete", prefix.actions, work)
