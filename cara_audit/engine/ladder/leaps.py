"""A climb only ever frees one more host. Other sets of hosts may cost less, or take fewer moves."""

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.ladder.climb import Climb, Way
from cara_audit.engine.ladder.cluster import Plan
from cara_audit.engine.ladder.entries import Stop
from cara_audit.engine.ladder.goal import Goal
from cara_audit.engine.ladder.selection import Selection
from cara_audit.engine.placement.actions import Action

_LEAPS = 8  # into which the way to the lightest set is first divided
_MISSES = 3  # in a row, after which no lighter set is tried
_SPARES = 3  # hosts that are tried as the spare


class Leaps:
    """Makes the last of `plans` lighter. Cost weighs most, then hosts, then moves, then the memory moved."""

    def __init__(self, goal: Goal, start: Action, plans: list[Plan]) -> None:
        rules = goal.rules
        costs = goal.cluster.costs
        memory = np.array(rules.inventory.memory or [0] * len(start))
        self.plans = plans
        self._goal = goal
        self._start = start
        self._cramped = False  # whether some leap has lacked room
        self._hosts = 2**31 + 2**32 * (costs / max(costs.max(), 1) * 2**16).astype(np.int64)
        self._moves = 2**16 + (memory / max(memory.sum(), 1) * 2**15).astype(np.int64)
        staying = self._by_home(self._moves)
        self._search(staying, None)
        if self._cramped and goal.terms.failover and rules.sizes.size:
            self._with_spares(staying)

    def _by_home(self, weights: Array) -> Array:
        sums = np.zeros_like(self._hosts)
        np.add.at(sums, self._goal.rules.homes, weights)
        return sums

    def _weight(self, plan: Plan) -> int:
        at_home = plan.action == self._goal.rules.homes
        return int(np.delete(self._hosts, list(plan.freed)).sum() - self._moves[at_home].sum())

    def _leap(self, kept: Array, spare: int | None) -> bool:
        plan = Climb(self._goal, self._start, Way()).leap(kept, spare)
        if isinstance(plan, Stop) and plan.reason not in ("load", "moves"):
            self._cramped = True
            plan = Climb(self._goal, self._start, Way(snug=True)).leap(kept, spare)
        if isinstance(plan, Stop):
            return False
        if self._weight(plan) < self._weight(self.plans[-1]):
            saving = self._goal.cluster.saving
            self.plans = [*(lower for lower in self.plans if saving(lower) < saving(plan)), plan]
        return True

    def _search(self, staying: Array, spare: int | None) -> None:
        """`staying` has the weight of the moves that each host saves by being kept."""
        goal = self._goal
        bound = goal.bound | (np.arange(len(staying)) == spare)
        selection = Selection(
            goal.sizes, self._hosts - staying, ~goal.rules.drained, bound, goal.terms.failover
        )
        lighter = selection.lighter_than(self._weight(self.plans[-1]), goal.demand)
        sets = [kept for kept in lighter if kept.sum() >= goal.least]
        step = -(-len(sets) // _LEAPS)
        misses = 0
        while sets and misses < _MISSES:
            if self._leap(sets[:step][-1], spare):
                sets, misses = sets[step:], 0
            elif step == 1:
                sets, misses = sets[1:], misses + 1
            else:
                step //= 2

    def _with_spares(self, staying: Array) -> None:
        """A spare host keeps only those small VMs that leave it the room to restart the largest."""
        rules, sizes = self._goal.rules, self._goal.sizes
        left = rules.room - rules.sizes.max(axis=0)
        stays = np.zeros(len(rules.homes), bool)
        for vm in np.lexsort(rules.sizes.T).tolist():
            left[rules.homes[vm]] -= rules.sizes[vm]
            stays[vm] = (left[rules.homes[vm]] >= 0).all()
        small = self._by_home(self._moves * stays)
        # As the spare, a host that is kept anyway gives up its place to the best of those that are not.
        runner_up = np.sort(staying)[len(self.plans[-1].freed) - 1]
        worth = small - np.maximum(staying - runner_up, 0)
        hosts = np.flatnonzero(rules.takers & (sizes == sizes[rules.takers].max(initial=0)))
        for spare in hosts[np.argsort(-worth[hosts], kind="stable")][:_SPARES].tolist():
            self._search(np.where(np.arange(rules.hosts) == spare, small, staying), spare)
