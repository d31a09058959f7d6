"""The conditions of a cluster's plans on one bank: which resources, with how much more load."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.ladder.cluster import Cluster, Plan
from cara_audit.engine.ladder.entries import Room
from cara_audit.engine.ladder.replay import MOST_PERCENT, Layout, Overloads, Replay, exact_sum
from cara_audit.protocol.settings import Settings

HOT_BUDGETS = 3  # no host may be overloaded for more than this many budgets, unless it is as bad today
DRIFT_BUDGETS = 2  # on a history, overload must stay below the budget over this
NO_RESERVE = 1000  # a reserve is a factor on the loads, in thousandths
RESERVE = 1100  # on a history
_MOST_RESERVE = 10**6


@dataclass(frozen=True)
class Terms:
    """What every cluster of a run shares."""

    settings: Settings
    history: bool
    failover: bool
    ahead: bool = False

    @property
    def least_reserve(self) -> int:
        return RESERVE if self.history else NO_RESERVE

    def factor(self, reserve: int) -> Fraction:
        return (1 + Fraction(self.settings.growth)) * Fraction(reserve, NO_RESERVE)

    def reserve(self, learnt: Array, tested: Array) -> int:
        """The least, or the rise in the mean load if that is more."""
        before, now = (Fraction(exact_sum(loads), loads.shape[2]) for loads in (learnt, tested))
        if not (self.history and now):
            return self.least_reserve
        rise = math.ceil(NO_RESERVE * now / before) if before else _MOST_RESERVE
        return min(max(rise, self.least_reserve), _MOST_RESERVE)


class Loads(NamedTuple):
    """A cluster's part of a bank, each as [vm, time, scene]."""

    load: Array
    memory: Array | None

    @staticmethod
    def of(cluster: Cluster, bank: Array) -> "Loads":
        if cluster.inventory.memory_use is None:
            return Loads(bank[cluster.vms], None)
        load, memory = np.split(bank, 2)
        return Loads(load[cluster.vms], memory[cluster.vms])

    def newest(self, scenes: int) -> "Loads":
        load, memory = (part if part is None else np.ascontiguousarray(part[:, :, -scenes:]) for part in self)
        return Loads(load, memory)  # type: ignore[arg-type]


class Conditions:
    def __init__(self, cluster: Cluster, terms: Terms, loads: Loads) -> None:
        self.terms = terms
        self.times = math.prod(loads.load.shape[1:])
        self._cluster = cluster
        self.load = self._replay(loads.load, cluster.rules.capacities.tolist())
        use = cluster.inventory.memory_use
        self.memory = (
            self._replay(loads.memory, list(use.capacities)) if use and loads.memory is not None else None
        )

    def _replay(self, loads: Array, capacities: list[int]) -> Replay:
        settings = self.terms.settings
        tolerance = Fraction(settings.tolerance)
        sizes = [size + size * tolerance.numerator // tolerance.denominator for size in capacities]
        most = math.floor(HOT_BUDGETS * settings.exact_budget * self.times)
        return Replay(loads, sizes, self._cluster.rules.homes, most)

    def oversize(self) -> list[int]:
        """The VMs that would pass the budget alone on the largest host. Growth excuses none."""
        rules = self._cluster.rules
        bars = self.load.bars(Fraction(self.terms.least_reserve, NO_RESERVE))
        bars = (
            bars[rules.homes]
            if rules.drained.all()
            else np.full(len(rules.homes), bars[~rules.drained].max())
        )
        most = self.terms.settings.exact_budget * self.times
        peaking = np.flatnonzero((np.array(self.load.peaks) > bars) & ~rules.agents).tolist()
        return [vm for vm in peaking if np.count_nonzero(self.load.loads[vm] > bars[vm]) > most]

    def set_aside(self, action: Array, oversize: list[int]) -> list[int]:
        """The hosts that hold an oversize VM, and nothing that could have been taken off them."""
        if not oversize:
            return []
        stuck = self._cluster.immobile.copy()
        stuck[oversize] = True
        stuck &= action == self._cluster.rules.homes
        return sorted(set(action[oversize].tolist()).difference(action[~stuck].tolist()))

    def under(self, plan: Plan, oversize: list[int]) -> "Laid":
        aside = self.set_aside(plan.action, oversize)
        uncounted = {vm for vm in oversize if plan.action[vm] in aside}
        memory = Layout(self.memory, plan, [], set()) if self.memory else None
        return Laid(self.terms, Layout(self.load, plan, aside, uncounted), memory)


@dataclass(frozen=True)
class Laid:
    """A bank under one plan."""

    terms: Terms
    load: Layout
    memory: Layout | None

    def conditions(self, reserve: int, memory_reserve: int) -> Iterator[tuple[Overloads, bool]]:
        """For each in turn, its overloads, and whether memory in use stays within every host's."""
        factor = self.terms.factor
        found = self.load.conditions(factor(reserve), factor(NO_RESERVE))
        if self.memory is None:
            return ((overloads, True) for overloads in found)
        memory = self.memory.conditions(factor(memory_reserve), factor(NO_RESERVE))
        return ((overloads, not used.by_scene.any()) for overloads, used in zip(found, memory, strict=True))

    def room(self) -> Room:
        rooms = [self.load.room(self.terms.settings.exact_budget)]
        if self.memory:
            rooms.append(self.memory.room(Fraction(0)))
        percent, condition = min(rooms)
        return Room(percent, condition if percent < MOST_PERCENT else None)
