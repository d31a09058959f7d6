"""What the search asks of a key, and the best few actions by one.

A key judges an action by its *profile*, which is all that matters of its moves and of its loads on the Search
bank. More load never improves a key. A key begins with a row of *heights*, of which greater is better.
"""

from bisect import insort
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from cara_audit.verify.record.shapes import Action
from cara_audit.verify.search.neighbourhood import Leaves, Neighbourhood


class Replayed(NamedTuple):
    """Of some actions, leaves or roots."""

    profiles: np.ndarray
    summaries: np.ndarray  # the few numbers that a bound needs


class Key(Protocol):
    def of_actions(self, actions: Sequence[Action]) -> Replayed:
        """Of whole actions, by the definition."""

    def of_leaves(self, neighbourhood: Neighbourhood, leaves: Leaves) -> Replayed:
        """The same of leaves or roots, from the two hosts on which each differs from its seed."""

    def summaries(self, neighbourhood: Neighbourhood, leaves: Leaves) -> np.ndarray:
        """Their summaries alone, for when they are too many to hold their profiles."""

    def order(self, profile: np.ndarray) -> tuple[Any, ...]:
        """The whole key, arranged so that smaller is better: the negated heights come first."""


@dataclass(frozen=True, order=True)
class Ranked:
    """Smaller is better. The fields stand in the order in which ties are broken."""

    order: tuple[Any, ...]
    moves: int
    action: Action
    profile: np.ndarray | None = field(compare=False)

    @classmethod
    def of(cls, key: Key, action: Action, profile: np.ndarray, moves: int) -> "Ranked":
        return cls(key.order(profile), moves, action, profile.copy())

    @classmethod
    def just_above(cls, heights: list[int]) -> "Ranked":
        """No action: a mark that only greater heights beat."""
        return cls(([-height for height in heights],), -1, (), None)

    @property
    def heights(self) -> list[int]:
        return [-value for value in self.order[0]]


class Ranking:
    """The best `size` distinct actions offered, but for an excluded one and any worse than the `floor`."""

    def __init__(self, key: Key, size: int, excluded: Action | None, floor: Ranked | None = None) -> None:
        self.key = key
        self.size = size
        self.excluded = excluded
        self.floor = floor
        self.best: list[Ranked] = []

    @property
    def full(self) -> bool:
        return len(self.best) == self.size

    @property
    def bar(self) -> Ranked | None:
        """What an action must at least equal."""
        return self.best[-1] if self.full else self.floor

    def offer(self, action: Action, profile: np.ndarray, moves: int) -> None:
        if action != self.excluded and all(action != entry.action for entry in self.best):
            entry = Ranked.of(self.key, action, profile, moves)
            if self.bar is None or entry <= self.bar:
                insort(self.best, entry)
                del self.best[self.size :]
