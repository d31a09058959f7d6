"""The certificate key and the directional key, exactly."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from cara_audit.verify.decision import lattice
from cara_audit.verify.decision.endpoints import J, R, S, V, masses
from cara_audit.verify.record.shapes import Action
from cara_audit.verify.search.bank import SearchBank
from cara_audit.verify.search.neighbourhood import Leaves, Neighbourhood
from cara_audit.verify.search.ranking import Replayed

ENDPOINTS = J, V, R, S


class MarginKey:
    """A profile is that of `Scale`, and its summary is the masses [endpoint][harmful, helpful].

    A height is a lattice cell less c0, the least that a cell can be. The four are sorted increasingly.
    """

    def __init__(self, bank: SearchBank, anchor: Action, ratio: int | None) -> None:
        """The directional key has no ratio."""
        self.bank = bank
        self.scale = bank.scale
        self.scenes = bank.scenes
        self.anchor = bank.profiles([anchor])[0]
        self._which = bank.anchors.index(anchor)
        self.directional = ratio is None
        self.ratio = ratio or 1
        self.c0 = lattice.tail_cell(0, 0, self.scale.level)
        top, bottom = (lattice.constant_log(n, 96)[0] for n in self.scale.level.as_integer_ratio())
        self.phase = (top - bottom - (self.c0 << 56)) / 2**56  # the fractional part of 2^40 log level
        self._known: dict[bytes, tuple[int, int]] = {}

    def of_actions(self, actions: Sequence[Action]) -> Replayed:
        profiles = self.bank.profiles(actions)
        rise = (profiles - self.anchor) >> np.array([[0], [0], [0], [13]])  # as `endpoints.masses`
        return Replayed(profiles, np.stack([np.maximum(x, 0).sum(axis=2) for x in (rise, -rise)], axis=2))

    def of_leaves(self, neighbourhood: Neighbourhood, leaves: Leaves) -> Replayed:
        profiles, both = self.bank.replay(neighbourhood, leaves, keep=True)
        return Replayed(profiles, both[:, self._which])

    def summaries(self, neighbourhood: Neighbourhood, leaves: Leaves) -> np.ndarray:
        return self.bank.masses(neighbourhood, leaves)[:, self._which]

    def by_tail(self, endpoint: int) -> bool:
        """Whether an endpoint's cell is a tail of its masses, and not a wealth."""
        return self.directional or endpoint == J

    def tail_cell(self, endpoint: int, harmful: int, helpful: int) -> int:
        unit = self.scale.units[endpoint]
        ratio = self.ratio
        return lattice.beta_cell(ratio * harmful, ratio * helpful, unit, self.scale.level)

    def cell(self, endpoint: int, profile: np.ndarray) -> tuple[int, int]:
        """An endpoint's cell, and its plan if it has one."""
        if self.by_tail(endpoint):
            return self.tail_cell(endpoint, *masses(endpoint, self.anchor, profile)), 0
        name = bytes([endpoint]) + profile[endpoint].tobytes()
        if name not in self._known:
            if len(self._known) * len(name) > 2**24:
                self._known.clear()
            plan, product = lattice.fit_plan(self.scale.gains(endpoint, self.anchor, profile))
            self._known[name] = lattice.wealth_cell(product, self.scenes, self.ratio, self.scale.level), plan
        return self._known[name]

    def order(self, profile: np.ndarray) -> tuple[Any, ...]:
        first = sorted((self.c0 - self.cell(e, profile)[0] for e in ENDPOINTS), reverse=True)
        if not self.directional:
            return (first,)
        tails = []
        nets = []
        for endpoint, unit in enumerate(self.scale.units):
            harmful, helpful = masses(endpoint, self.anchor, profile)
            a = -(-harmful // unit)
            b = helpful // unit
            tails.append(Fraction(lattice.tail_count(a, b), 1 << (a + b)))
            nets.append(((helpful - harmful) << 40) // unit)
        return first, sorted(tails, reverse=True), [-net for net in sorted(nets)]
