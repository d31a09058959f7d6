"""The certificate key and the directional key, exactly."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from cara_audit.verify.decision import lattice
from cara_audit.verify.decision.endpoints import J, R, S, Scale, V, masses
from cara_audit.verify.record.shapes import Action
from cara_audit.verify.search import burdens
from cara_audit.verify.search.keys import Replayed
from cara_audit.verify.search.neighbourhood import ROOT, Leaves, Neighbourhood, runs

ENDPOINTS = J, V, R, S
BATCH = 2**16  # leaves times scenes, replayed at a time
Replay = Callable[[np.ndarray, Sequence[Action], Scale], np.ndarray]  # as `banks.replay`


class SearchBank:
    """The Search bank, and the burdens of hosts on it."""

    def __init__(self, loads: np.ndarray, scale: Scale, replay: Replay) -> None:
        self.loads, self.scale, self.scenes, self._replay = loads, scale, loads.shape[2], replay
        self._capacities = np.array(scale.capacities or [scale.capacity] * scale.hosts)
        self._profiles: dict[Action, np.ndarray] = {}
        self.of_seed = lru_cache(max(1, 2**21 // (len(self._capacities) * self.scenes)))(self._of_seed)

    def profiles(self, actions: Sequence[Action]) -> np.ndarray:
        """By the decision layer's replay. Pools and prefixes share actions, so the latest are kept."""
        if len(self._profiles) * self.scenes > 2**20:
            self._profiles.clear()
        new = list(set(actions) - self._profiles.keys())
        self._profiles.update(
            zip(new, self.scale.profile(self._replay(self.loads, new, self.scale)), strict=True)
        )
        return np.array([self._profiles[action] for action in actions])

    def of_hosts(self, vms: np.ndarray, hosts: np.ndarray) -> np.ndarray:
        """[D, L, E][scene] of some hosts, from flags for their VMs; and last, of an empty host."""
        out, bank = (
            np.empty((len(hosts) + 1, 3, self.scenes), np.int64),
            self.loads.reshape(len(self.loads), -1),
        )
        burdens.of_hosts(
            bank, vms, self._capacities[hosts], self.scale.tolerance, np.zeros_like(bank[0]), out
        )
        out[-1] = 0
        return out

    def _of_seed(self, seed: Action) -> np.ndarray:
        """The same of a seed's hosts; but last, their total."""
        hosts = np.arange(len(self._capacities))
        out = self.of_hosts(np.array(seed) == hosts[:, None], hosts)
        out[-1] = out.sum(axis=0)
        return out


class MarginKey:
    """A profile is that of `Scale`, and its summary is the masses [endpoint][harmful, helpful].

    A height is a lattice cell less c0, the least that a cell can be. The four are sorted increasingly.
    """

    def __init__(self, bank: SearchBank, anchor: Action, ratio: int | None) -> None:
        """The directional key has no ratio."""
        self.bank, self.scale, self.scenes = bank, bank.scale, bank.scenes
        self.anchor = bank.profiles([anchor])[0]
        self.directional, self.ratio = ratio is None, ratio or 1
        self.c0 = lattice.tail_cell(0, 0, self.scale.level)
        top, bottom = (lattice.constant_log(n, 96)[0] for n in self.scale.level.as_integer_ratio())
        self.phase = (top - bottom - (self.c0 << 56)) / 2**56  # the fractional part of 2^40 log level
        self._known: dict[bytes, tuple[int, int]] = {}

    def of_actions(self, actions: Sequence[Action], moves: np.ndarray) -> Replayed:
        profiles = self.bank.profiles(actions)
        rise = (profiles - self.anchor) >> np.array([[0], [0], [0], [13]])  # as `endpoints.masses`
        return Replayed(profiles, np.stack([np.maximum(x, 0).sum(axis=2) for x in (rise, -rise)], axis=2))

    def of_leaves(self, neighbourhood: Neighbourhood, leaves: Leaves, keep: bool) -> Replayed:
        scale, blocks, batch = self.scale, neighbourhood.blocks, max(1, BATCH // self.scenes)
        divisors = float(scale.capacity), float(scale.hosts * scale.horizon), scale.kappa
        profiles = np.empty((len(leaves.block) if keep else 1, 4, self.scenes), np.int64)
        summaries = np.empty((len(leaves.block), 4, 2), np.int64)
        emptied = (leaves.mask == ROOT) & ~blocks.holds[leaves.block]
        for seed, span in runs(blocks.seed[leaves.block]):
            old = self.bank.of_seed(neighbourhood.seeds[seed])
            for start in span[::batch]:
                part = slice(start, min(start + batch, span.stop))
                rows = np.full((4, part.stop - start), -1)  # of `old` and `new`: the last is an empty host
                rows[:2], new = blocks.hosts[leaves.block[part]].T, np.zeros_like(old[:1])
                if (rebuilt := ~emptied[part]).any():
                    new = self.bank.of_hosts(*neighbourhood.rebuilt(leaves.take(part).take(rebuilt)))
                    rows[2:, rebuilt] = np.arange(len(new) - 1).reshape(2, -1)
                out = profiles[part] if keep else profiles, summaries[part]
                burdens.of_leaves(old, new, rows, divisors, self.anchor, out)
        return Replayed(profiles, summaries)

    def by_tail(self, endpoint: int) -> bool:
        """Whether an endpoint's cell is a tail of its masses, and not a wealth."""
        return self.directional or endpoint == J

    def tail_cell(self, endpoint: int, harmful: int, helpful: int) -> int:
        unit, ratio = self.scale.units[endpoint], self.ratio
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

    def order(self, profile: np.ndarray, moves: int) -> tuple[Any, ...]:
        first = sorted((self.c0 - self.cell(e, profile)[0] for e in ENDPOINTS), reverse=True)
        if not self.directional:
            return (first,)
        tails, nets = [], []
        for endpoint, unit in enumerate(self.scale.units):
            harmful, helpful = masses(endpoint, self.anchor, profile)
            a, b = -(-harmful // unit), helpful // unit
            tails.append(Fraction(lattice.tail_count(a, b), 1 << (a + b)))
            nets.append(((helpful - harmful) << 40) // unit)
        return first, sorted(tails, reverse=True), [-net for net in sorted(nets)]
