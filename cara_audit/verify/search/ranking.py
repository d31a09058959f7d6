"""The two keys, exactly, and the best few actions by one of them."""

from bisect import insort
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from cara_audit.verify.decision import lattice
from cara_audit.verify.decision.endpoints import J, R, S, Scale, V, masses
from cara_audit.verify.search.fast.scan import STEPS, Sieves, bound
from cara_audit.verify.search.validity import Action


class Key:
    """The certificate key or the directional key, against one anchor on the Search bank."""

    def __init__(self, scale: Scale, anchor: np.ndarray, ratio: int, directional: bool) -> None:
        self.scale, self.anchor, self.ratio, self.directional = scale, anchor, ratio, directional
        self.floor = lattice.tail_cell(0, 0, scale.level)  # c0: no cell is lower
        self.factors = [1.0 if directional else float(ratio), *(1 / unit for unit in scale.units[1:])]
        top, bottom = (lattice.constant_log(n, 96)[0] for n in scale.level.as_integer_ratio())
        self.phase = (top - bottom - (self.floor << 56)) / 2**56
        self._known: dict[tuple[int, bytes], tuple[int, int]] = {}

    def mass_cell(self, endpoint: int, harmful: int, helpful: int) -> int:
        """A cell that depends on masses alone: J's, or any of the directional key's first row."""
        if self.directional:
            return lattice.beta_cell(harmful, helpful, self.scale.units[endpoint], self.scale.level)
        return lattice.tail_cell(self.ratio * harmful, self.ratio * helpful, self.scale.level)

    def measure(self, endpoint: int, profile: np.ndarray) -> tuple[int, int]:
        """An endpoint's cell, and its plan if it has one."""
        name = endpoint, profile[endpoint].tobytes()
        if name not in self._known:
            if len(self._known) * len(name[1]) > 2**24:
                self._known.clear()
            if self.directional or endpoint == J:
                self._known[name] = self.mass_cell(endpoint, *masses(endpoint, self.anchor, profile)), 0
            else:
                plan, product = lattice.fit_plan(self.scale.gains(endpoint, self.anchor, profile))
                cell = lattice.wealth_cell(product, profile.shape[1], self.ratio, self.scale.level)
                self._known[name] = cell, plan
        return self._known[name]

    def heights(self, profile: np.ndarray) -> list[int]:
        return sorted(self.measure(endpoint, profile)[0] - self.floor for endpoint in (J, V, R, S))

    def order(self, profile: np.ndarray) -> tuple[Any, ...]:
        """The whole key, arranged so that smaller is better."""
        first = [-height for height in self.heights(profile)]
        if not self.directional:
            return (first,)
        tails, nets = [], []
        for endpoint, unit in enumerate(self.scale.units):
            harmful, helpful = masses(endpoint, self.anchor, profile)
            a, b = -(-harmful // unit), helpful // unit
            tails.append(Fraction(lattice.tail_count(a, b), 1 << (a + b)))
            nets.append(((helpful - harmful) << 40) // unit)
        return first, sorted(tails, reverse=True), [-net for net in sorted(nets)]


@dataclass(frozen=True, order=True)
class Ranked:
    order: tuple[Any, ...]
    action: Action
    profile: np.ndarray = field(compare=False)

    @property
    def heights(self) -> list[int]:
        return [-value for value in self.order[0]]


class Ranking:
    """The best `size` distinct actions offered, but for an excluded one and any worse than the `guess`."""

    def __init__(self, key: Key, size: int, excluded: Action | None, guess: Ranked | None = None) -> None:
        self.key, self.size, self.excluded, self.guess = key, size, excluded, guess
        self.best: list[Ranked] = []

    @property
    def full(self) -> bool:
        return len(self.best) == self.size

    @property
    def bar(self) -> Ranked | None:
        return self.best[-1] if self.full else self.guess

    def offer(self, action: np.ndarray, profile: np.ndarray, heights: list[int]) -> None:
        """Consider an action, given upper bounds on its heights. They are made exact one at a time."""
        bar = self.bar
        if bar is not None:
            least = bar.heights
            for endpoint in sorted((J, V, R, S), key=heights.__getitem__):
                if sorted(heights) < least:
                    return
                heights[endpoint] = self.key.measure(endpoint, profile)[0] - self.key.floor
        entry = Ranked(self.key.order(profile), tuple(action.tolist()), profile.copy())
        if entry.action != self.excluded and (bar is None or entry <= bar) and entry not in self.best:
            insort(self.best, entry)
            del self.best[self.size :]


def sieves_of(rankings: Sequence[Ranking], vms: int) -> Sieves:
    """The kernels' view of some rankings on one bank, with no bars yet."""
    keys = [ranking.key for ranking in rankings]
    anchor = np.array([key.anchor for key in keys])
    return Sieves(
        directional=np.array([key.directional for key in keys]),
        anchor=anchor,
        factors=np.array([key.factors for key in keys]),
        j_heights=np.zeros((len(keys), anchor.shape[2] + 1, anchor.shape[2] + 1), np.int64),
        r_heights=np.zeros(
            (len(keys), *(2 * [2048 if any(key.directional for key in keys) else 0])), np.int64
        ),
        bar=np.full((len(keys), 4), -1),
        bar_profile=np.zeros_like(anchor),
        bar_action=np.zeros((len(keys), vms), np.int64),
        ratio=keys[0].ratio,
        phase=keys[0].phase,
    )


def raise_bars(rankings: Sequence[Ranking], sieves: Sieves) -> None:
    for k, ranking in enumerate(rankings):
        bar, key = ranking.bar, ranking.key
        if bar is not None:
            sieves.bar[k], sieves.bar_profile[k], sieves.bar_action[k] = bar.heights, bar.profile, bar.action
            # Many leaves share the bar's J, and only an exact height shows that they tie on it.
            harmful, helpful = masses(J, key.anchor, bar.profile)
            sieves.j_heights[k, harmful, helpful] = key.mass_cell(J, harmful, helpful) - key.floor + 1


def best_of(pool: Sequence[Action], profiles: np.ndarray, ranking: Ranking) -> list[Ranked]:
    """Rank a pool, the most promising actions first so that few need exact keys."""
    if pool:
        sieves, heights = sieves_of([ranking], len(pool[0])), np.empty((len(pool), 4), np.int64)
        for profile, bounds in zip(profiles, heights, strict=True):
            bound(sieves, 0, np.ascontiguousarray(profile), len(STEPS), bounds)
        for i in sorted(range(len(pool)), key=lambda i: sorted(heights[i].tolist()), reverse=True):
            ranking.offer(np.array(pool[i]), profiles[i], heights[i].tolist())
    return ranking.best
