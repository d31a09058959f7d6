"""The best few actions by one key."""

from bisect import insort
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cara_audit.verify.record.shapes import Action
from cara_audit.verify.search.keys import Key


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
