"""Best-first branch and bound: the exact top P distinct actions, pruning only on a strict loss."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from cara_audit.engine.exact.lattice import UnresolvedError
from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.actions import Action
from cara_audit.engine.search.blocks import Inventory
from cara_audit.engine.search.kernels import leaf_actions, leaf_masses, replay_nodes
from cara_audit.engine.search.orders import Key, Order
from cara_audit.protocol.settings import Settings

_BATCH_NODES = 2**17
_CHUNK = 64


@dataclass(frozen=True)
class Work:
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


def compare(rows: Array, other: Sequence[int]) -> Array:
    """-1, 0 or 1 as each row is lexicographically below, equal to or above `other`."""
    signs = (rows > other).astype(np.int8) - (rows < other)
    return np.asarray(signs[np.arange(len(rows)), np.argmax(signs != 0, axis=1)])


def _best_first(rows: Array) -> Array:
    return np.lexsort(-rows.T[::-1])


class _Prefix:
    """The best actions so far, best first."""

    def __init__(self, size: int, excluded: Action | None) -> None:
        self._size, self._excluded = size, excluded
        self.keys: dict[Action, Key] = {}
        self._last: tuple[Action, Key] | None = None
        self.threshold: Key | None = None  # the four cells of the P-th action, once there is one

    def offer(self, action: Action, key: Key) -> None:
        if self._last is not None and (key, self._last[0]) <= (self._last[1], action):
            return
        if action == self._excluded or action in self.keys:
            return
        ranked = sorted(sorted([*self.keys.items(), (action, key)]), key=lambda item: item[1], reverse=True)
        self.keys = dict(ranked[: self._size])
        if len(self.keys) == self._size:
            self._last = ranked[self._size - 1]
            self.threshold = self._last[1][:4]


def _resolve(prefix: _Prefix, leaves: Array, stock: Inventory, order: Order) -> None:
    """Find exact keys, best bound first, only for the leaves whose bound could enter the prefix."""
    bounds = order.enclose(leaves, root=False)[1]
    if prefix.threshold is not None:
        alive = compare(np.sort(bounds, axis=1), prefix.threshold) >= 0
        leaves, bounds = leaves[alive], bounds[alive]
    ranking = _best_first(np.sort(bounds, axis=1))
    for first in range(0, len(ranking), _CHUNK):
        part = ranking[first : first + _CHUNK]
        chunk, rows = leaves[part], np.empty((len(part), *order.anchor.shape), np.int64)
        nodes = np.ascontiguousarray(chunk[:, 8:])
        replay_nodes(stock.loads, stock.seeds, stock.blocks, nodes, order.anchor, stock.scale, rows)
        actions = leaf_actions(*stock.seeds[:3], stock.blocks, chunk)
        for k, bound in enumerate(bounds[part].tolist()):
            if prefix.threshold is not None and tuple(sorted(bound)) < prefix.threshold:
                return
            if (key := order.key(rows[k], chunk[k], bound, prefix.threshold)) is not None:
                prefix.offer(tuple(actions[k].tolist()), key)


class _Roots:
    """The blocks in order of their bounds, and the count of the work that the result requires."""

    def __init__(self, stock: Inventory, order: Order) -> None:
        count, no_rows = len(stock.blocks), np.empty((0, 0, 0), np.int64)
        roots = np.column_stack([np.arange(count), np.full(count, -1)])
        self._masses = replay_nodes(
            stock.loads, stock.seeds, stock.blocks, roots, order.anchor, stock.scale, no_rows
        )
        self._nodes, self._order = stock.nodes, order
        self._low, self.high = (np.sort(cells, axis=1) for cells in order.enclose(self._masses, root=True))
        self.ranking = _best_first(self.high)
        self.valid_leaves = np.zeros(count, np.int64)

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


def top_actions(stock: Inventory, order: Order, excluded: Action | None, settings: Settings) -> Outcome:
    """The first P distinct valid actions other than `excluded`, by decreasing key, then increasing action."""

    def over_cap(work: Work) -> bool:
        return work.nodes > settings.node_cap or work.bounds > settings.bound_cap

    try:
        roots = _Roots(stock, order)
        prefix, prune = _Prefix(settings.prefix_size, excluded), settings.bound != "none"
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
            leaves = np.empty((int(stock.nodes[chosen].sum()) // 2 + len(chosen), 10), np.int64)
            found = leaf_masses(
                stock.loads, stock.seeds, stock.blocks, chosen, stock.problem.demand,
                stock.problem.allowance, order.anchor, stock.scale, leaves,
            )  # fmt: skip
            np.add.at(roots.valid_leaves, leaves[:found, 8], 1)
            _resolve(prefix, leaves[:found], stock, order)
            visited, batch = visited + len(chosen), min(4 * batch, _BATCH_NODES >> settings.block_size)
        work = roots.work(visited, prefix.threshold if prune else None)
    except UnresolvedError:
        return Outcome("unresolved")
    return Outcome("capped") if over_cap(work) else Outcome("complete", tuple(prefix.keys), work)
