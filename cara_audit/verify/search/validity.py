"""What makes an action valid."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cara_audit.verify.decision.audit import host_count
from cara_audit.verify.decision.rules import Rulebook
from cara_audit.verify.record.shapes import Action
from cara_audit.verify.search.labels import fewest_moves, greedy_moves
from cara_audit.verify.search.pressure import FULL, Model


def infeasible(pressures: np.ndarray) -> np.ndarray:
    """The pressures of the infeasible hosts, greatest first."""
    return -np.sort(-pressures[pressures > FULL])


@dataclass(frozen=True)
class Validity:
    model: Model
    reference: Action
    target: int  # the number of hosts, if there is no inventory
    max_moves: int | None
    rules: Rulebook | None = None  # of the inventory
    by_model: bool = True  # whether an action must be no more infeasible than the reference

    @cached_property
    def allowance(self) -> np.ndarray:
        return infeasible(self.model.pressures([self.reference])[0])

    def moves(self, action: Action) -> int:
        """The moves that break a tie, and that the headroom key charges for."""
        return 0 if self.rules is None else self.rules.moves(action)

    def faults(self, actions: Sequence[Action], leaves: bool = False) -> Iterator[str | None]:
        """Why each action is not valid, or None. Without rules, a leaf's moves depend on its seed."""
        for action, pressures in zip(actions, self.model.pressures(actions)[0], strict=True):
            yield self.misshapen(action) or self._too_full(pressures) or self.too_far(action, leaves)

    def misshapen(self, action: Action) -> str | None:
        if self.rules is not None:
            return self.rules.fault(action)
        hosts = host_count(action)
        return None if hosts == self.target else f"{hosts} hosts, where the target is {self.target}"

    def _too_full(self, pressures: np.ndarray) -> str | None:
        over = infeasible(pressures)
        worse = len(over) > len(self.allowance) or (over > self.allowance[: len(over)]).any()
        return "more infeasible than the reference" if worse and self.by_model else None

    def too_far(self, action: Action, at_best: bool) -> str | None:
        """`at_best` holds an action without rules only to its fewest moves, under any labels of its hosts."""
        if self.max_moves is None:
            return None
        moves = greedy_moves(action, self.reference) if self.rules is None else self.moves(action)
        if moves > self.max_moves and at_best and self.rules is None:
            moves = fewest_moves(action, self.reference)
        return f"{moves} moves, where the limit is {self.max_moves}" if moves > self.max_moves else None
