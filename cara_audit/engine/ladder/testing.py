"""The tests of a cluster's rungs: a bet against the budget, the block test, no hot host, and memory."""

import functools
import itertools
import math
from fractions import Fraction

import numpy as np

from cara_audit.engine.exact.lattice import M
from cara_audit.engine.exact.student import block_bar, block_edges, steady
from cara_audit.engine.exact.wealth import denominator, exact_plan, numerator
from cara_audit.engine.kernel import Array
from cara_audit.engine.ladder.cluster import Cluster, Plan
from cara_audit.engine.ladder.conditions import DRIFT_BUDGETS, NO_RESERVE, Conditions, Loads, Terms
from cara_audit.engine.ladder.entries import Failure, Ladder, Newest, Result, Room, Rung, RungTest
from cara_audit.engine.ladder.replay import Overloads
from cara_audit.engine.placement.failover import Restarts

Tally = tuple[int, ...]  # for each L from 0, the scenes that have it. Many conditions share one


def _slack(tally: Tally, pairs: int, budget: Fraction) -> Array:
    """For each scene, the budget less R, in units of 2^-53. `pairs` is H x T."""
    shares = [math.floor(M * Fraction(count / pairs) + Fraction(1, 2)) for count in range(len(tally))]
    return np.repeat(math.floor(M * budget) - np.array(shares), tally)


@functools.lru_cache(maxsize=2**12)
def _best_stake(tally: Tally, pairs: int, budget: Fraction) -> int:
    return exact_plan(_slack(tally, pairs, budget))


@functools.lru_cache(maxsize=2**12)
def _bet_passes(tally: Tally, pairs: int, budget: Fraction, stake: int, level: Fraction) -> bool:
    wealth = numerator(_slack(tally, pairs, budget), stake)
    return bool(wealth * level.numerator >= denominator(sum(tally)) * level.denominator)


def _terms_of_bet(conditions: Conditions, found: Overloads) -> tuple[Tally, int, Fraction]:
    pairs = found.hosts * conditions.load.loads.shape[1]
    return tuple(np.bincount(found.by_scene).tolist()), pairs, conditions.terms.settings.exact_budget


def fitted_stake(learning: Conditions, plan: Plan, oversize: list[int]) -> int:
    least = learning.terms.least_reserve
    all_up, _ = next(learning.under(plan, oversize).conditions(least, least))
    return _best_stake(*_terms_of_bet(learning, all_up))


def _steady(by_scene: Array, pairs: int, budget: Fraction, bar: int) -> bool:
    edges = block_edges(len(by_scene))
    before = np.append(0, by_scene.cumsum())[list(edges)].tolist()
    gains = [
        budget.numerator * pairs * (end - start) - DRIFT_BUDGETS * budget.denominator * (last - first)
        for (start, first), (end, last) in itertools.pairwise(zip(edges, before, strict=True))
    ]
    return steady(gains, bar)


class _Trial:
    """One cluster's ladder, on the banks that test it."""

    def __init__(self, cluster: Cluster, terms: Terms, ladder: Ladder) -> None:
        self._cluster = cluster
        self._terms = terms
        self._bar = block_bar(terms.settings.exact_level) if terms.history else None
        self._oversize = np.searchsorted(cluster.vms, ladder.oversize).tolist()

    def test(self, conditions: Conditions, plan: Plan, stake: int, reserves: tuple[int, int]) -> RungTest:
        laid = conditions.under(plan, self._oversize)
        test = RungTest([], [], laid.room())
        for number, (found, memory_fits) in enumerate(laid.conditions(*reserves)):
            tally, pairs, budget = _terms_of_bet(conditions, found)
            passes = {
                "bet": _bet_passes(tally, pairs, budget, stake, self._terms.settings.exact_level),
                "blocks": self._bar is None or _steady(found.by_scene, pairs, budget, self._bar),
                "hosts": not found.hot,
                "memory": memory_fits,
            }
            test.overloads.append(int(found.by_scene.sum()))
            if failed := [name for name, passed in passes.items() if not passed]:
                test.failures.append(Failure(number, failed, self._cluster.in_fleet(found.hot)))
        return test

    def today(self, conditions: Conditions, losses: list[Restarts] | None) -> Room | None:
        if losses is None:
            return None
        return conditions.under(self._cluster.plan_of(Rung((), (), losses, 0)), self._oversize).room()

    def on_newest(self, conditions: Conditions, plan: Plan) -> Newest:
        most = self._terms.settings.exact_budget * conditions.times
        overloads = []
        holds = True
        for found, memory_fits in conditions.under(plan, self._oversize).conditions(NO_RESERVE, NO_RESERVE):
            overloads.append(int(found.by_scene.sum()))
            holds = holds and memory_fits and overloads[-1] <= most * found.hosts
        return Newest(overloads, holds)


def decided(
    cluster: Cluster, terms: Terms, ladder: Ladder, learnt: Loads, tested: Loads, newest: Loads | None = None
) -> Result:
    """Test the rungs up to the first that fails. To go on past it would raise the chance of a false pass."""
    trial = _Trial(cluster, terms, ladder)
    conditions = Conditions(cluster, terms, tested)
    today = trial.today(conditions, ladder.today)
    if not ladder.rungs:
        return Result(cluster.name, today=today)
    reserve = terms.reserve(learnt.load, tested.load)
    memory_reserve = None
    if learnt.memory is not None and tested.memory is not None:
        memory_reserve = terms.reserve(learnt.memory, tested.memory)
    tests = []
    passed = []
    for rung in ladder.rungs:
        plan = cluster.plan_of(rung)
        tests.append(trial.test(conditions, plan, rung.stake, (reserve, memory_reserve or reserve)))
        if tests[-1].failures:
            break
        passed.append(plan)
    looks: list[Newest] = []
    if newest is not None:
        conditions = Conditions(cluster, terms, newest)
        while passed and not (looks and looks[-1].holds):
            looks.append(trial.on_newest(conditions, passed[-1]))
            if not looks[-1].holds:
                passed.pop()
    released = len(passed) - 1 if passed else None
    return Result(cluster.name, reserve, memory_reserve, tuple(tests), tuple(looks), released, today)
