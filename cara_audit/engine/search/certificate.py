"""The four certificate margins of a candidate against an anchor, and the key that ranks candidates."""

from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from cara_audit.engine.exact.tails import tail_cell
from cara_audit.engine.exact.wealth import fit_plan, wealth_cell
from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.actions import Action
from cara_audit.engine.placement.burdens import Scale, counts_of, replay
from cara_audit.protocol.records import Big, Frozen, bigs

Plans = tuple[int, ...]
Cells = tuple[int, ...]
_CACHE_BYTES = 2**25


class Candidate(Frozen, frozen=True):
    """An action with the plans fitted to it and its cells J, V, R, S on the Search bank."""

    action: Action
    plans: Plans
    cells: tuple[Big, ...]

    @property
    def key(self) -> Cells:
        return tuple(sorted(self.cells))


def discordances(differences: Array) -> tuple[int, int]:
    """Scenes where only the candidate overloads, and where only the anchor does."""
    return int(np.count_nonzero(differences[0] < 0)), int(np.count_nonzero(differences[0] > 0))


def margins(differences: Array, plans: Plans, ratio: int, level: Fraction) -> Cells:
    """Cells J, V, R, S, from the anchor's counts less the candidate's."""
    harmful, helpful = discordances(differences)
    wealths = (wealth_cell(differences[1 + e], plan, ratio, level) for e, plan in enumerate(plans))
    return tail_cell(ratio * harmful, ratio * helpful, 1, level), *wealths


class Scorer:
    """Scores actions against one anchor on the Search bank."""

    def __init__(self, loads: Array, scale: Scale, anchor: Action, ratio: int, level: Fraction) -> None:
        self.loads, self.scale, self.ratio, self.level = loads, scale, ratio, level
        self.rows = replay(loads, anchor, scale)
        self._counts = counts_of(self.rows, scale)
        self._endpoints: dict[tuple[int, bytes], tuple[int, int]] = {}

    def endpoint(self, rows: Array, e: int) -> tuple[int, int]:
        """Plan and cell of V, R or S (e = 0, 1, 2). Near an optimum, many actions share these rows."""
        seen = e, rows[e].tobytes()
        if (known := self._endpoints.get(seen)) is None:
            if len(self._endpoints) * len(seen[1]) > _CACHE_BYTES:
                self._endpoints.clear()
            differences = self._counts[1 + e] - counts_of(rows, self.scale)[1 + e]
            plan = fit_plan(differences)
            known = self._endpoints[seen] = plan, wealth_cell(differences, plan, self.ratio, self.level)
        return known

    def binary(self, harmful: int, helpful: int) -> int:
        return tail_cell(self.ratio * harmful, self.ratio * helpful, 1, self.level)

    def score(self, action: Action) -> Candidate:
        rows = replay(self.loads, action, self.scale)
        plans, cells = zip(*(self.endpoint(rows, e) for e in range(3)), strict=True)
        binary = self.binary(*discordances(self._counts - (rows[:1] > 0)))
        return Candidate(action, plans, bigs((binary, *cells)))

    def best(self, actions: Iterable[Action], count: int) -> list[Candidate]:
        """The best few. Between equal keys, the one that comes first."""
        scored = [self.score(action) for action in actions]
        return sorted(scored, key=lambda candidate: candidate.key, reverse=True)[:count]
