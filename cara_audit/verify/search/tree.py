"""A tree search, done again: the top of a neighbourhood, and the work that the format counts for it.

The verifier does not search as the engine does. It takes a *floor*, and goes through every valid leaf of
every block that could reach it. A floor saves time and decides nothing. If enough actions reach it they are
the top. If not, the last place is lower still, so the work is at least what it would be at the floor.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cara_audit.verify.record.entries import Work
from cara_audit.verify.record.shapes import Action
from cara_audit.verify.search import work
from cara_audit.verify.search.fast import sieve
from cara_audit.verify.search.fast.scan import scan
from cara_audit.verify.search.leaves import Judge
from cara_audit.verify.search.ranking import Key, Ranked, Ranking


@dataclass(frozen=True)
class Goal:
    """What a search looks for, and may spend."""

    size: int
    excluded: Action | None
    bound: str = "tight"
    node_cap: int = 2**62
    bound_cap: int = 2**62


@dataclass(frozen=True)
class Found:
    top: list[Ranked]
    work: Work


class TreeSearch:
    def __init__(self, judge: Judge, key: Key, goal: Goal) -> None:
        self.judge = judge
        self.neighbourhood = judge.neighbourhood
        self.key = key
        self.goal = goal
        self._known: dict[tuple[int, ...], np.ndarray] = {}  # the last answer of `_reaching`

    @cached_property
    def roots(self) -> np.ndarray:
        """The summary of each block's root."""
        count = len(self.neighbourhood.nodes)
        parts = map(self.neighbourhood.roots, np.array_split(np.arange(count), count // 2**15 + 1))
        return np.concatenate([self.key.summaries(self.neighbourhood, roots).copy() for roots in parts])

    def run(self, guess: Ranked | None) -> Found | None:
        """None if the search is capped. `guess` is what a ledger claims for the last place."""
        count = len(self.neighbourhood.nodes)
        if count > min(self.goal.node_cap, self.goal.bound_cap):
            return None  # each block costs a node and a bound
        if self.goal.bound == "none" and self._work(np.arange(count)) is None:
            return None
        if not count:
            return Found([], Work(0, 0, 0, 0, 0))
        for floor in self._floors(guess):
            ranking = self.rank(floor)
            counted = self._work(self._opened(ranking.bar))
            if counted is None or ranking.full:
                break
        return None if counted is None else Found(ranking.best, counted)

    def _floors(self, guess: Ranked | None) -> Iterator[Ranked | None]:
        """The guess; then floors that open a cap's worth of nodes, twice that, and so on; then none."""
        nodes = self.neighbourhood.nodes
        budget = min(self.goal.node_cap, self.goal.bound_cap)
        if guess is not None and self._nodes(self._opened(guess)) <= self.goal.node_cap:
            yield guess
        if self.goal.bound != "none" and budget < self.neighbourhood.inventory:
            bounds = np.sort(work.bounds(self.key, self.roots, self.goal.bound, None).ceilings, axis=1)
            best_first = np.lexsort(-bounds.T[::-1])
            spent = len(nodes) + np.cumsum(nodes[best_first] - 1)
            while budget < spent[-1]:
                root = self.roots[best_first[np.searchsorted(spent, budget, "right")]]
                yield Ranked.just_above(work.bound_of(self.key, root, self.goal.bound))
                budget *= 2
        yield None

    def _reaching(self, last: Ranked | None) -> np.ndarray:
        """The blocks whose roots may reach a last place, by the verifier's own ceilings."""
        heights = tuple(last.heights) if last else ()
        if heights not in self._known:
            self._known = {heights: sieve.sift_summaries(self.key, self.roots, last).rows}
        return self._known[heights]

    def _opened(self, last: Ranked | None) -> np.ndarray:
        """The blocks that the format counts as opened."""
        if self.goal.bound == "none":
            return np.arange(len(self.roots))
        if not work.has_wealths(self.key):  # the bound is then the root's own heights
            return self._reaching(last)
        return work.bounds(self.key, self.roots, self.goal.bound, last).rows

    def _nodes(self, opened: np.ndarray) -> int:
        return len(self.neighbourhood.nodes) + int((self.neighbourhood.nodes[opened] - 1).sum())

    def _work(self, opened: np.ndarray) -> Work | None:
        """None as soon as a count passes its cap."""
        count = len(self.neighbourhood.nodes)
        nodes = self._nodes(opened)
        known = self.judge.counts[opened]
        if nodes > self.goal.node_cap:
            return None
        bounds = count + int(known[known > 0].sum())
        for batch in self.judge.batches(opened[known < 0]):
            if bounds <= self.goal.bound_cap:
                bounds += len(self.judge.leaves(batch)[0].block)
        if bounds > self.goal.bound_cap:
            return None
        return Work(count, self.neighbourhood.inventory, len(opened), nodes, bounds)

    def rank(self, floor: Ranked | None) -> Ranking:
        """The best actions of the neighbourhood, among those no worse than the floor."""
        ranking = Ranking(self.key, self.goal.size, self.goal.excluded, floor)
        scan(self.judge, self._reaching(floor), ranking)
        return ranking
