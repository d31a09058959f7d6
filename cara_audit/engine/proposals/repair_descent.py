"""Seeds for a fleet with an inventory: lower the strain a step at a time, while a move pays its price.

A step moves one bundle, or swaps two when no single move pays. Every step keeps the rules.
"""

from dataclasses import dataclass

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.actions import Action, as_array
from cara_audit.engine.placement.feasibility import Problem
from cara_audit.engine.placement.ordering import order_of_moves
from cara_audit.engine.placement.rules import Occupancy, Rules
from cara_audit.engine.placement.strain import Strain

_CHECK = 50  # what it takes of the budget, in trials, to judge a whole action or to order one move


def _every(rows: int, columns: Array) -> Array:
    return np.column_stack([np.repeat(np.arange(rows), len(columns)), np.tile(columns, rows)])


@dataclass(frozen=True)
class Aim:
    """What a descent lowers, and what a move costs."""

    strain: Strain
    price: int


class _Descent:
    """`closed` marks hosts that neither give nor take."""

    def __init__(self, problem: Problem, rules: Rules, aim: Aim, budget: int, closed: Array) -> None:
        self._problem, self._rules, self._price, self._closed = problem, rules, aim.price, closed
        self._strain = strain = aim.strain
        self.budget, self.state = budget, Occupancy(rules, as_array(problem.reference))
        fixed = rules.fixed | closed[self.state.action]
        self._bundles = [bundle for bundle in rules.bundles() if not fixed[bundle].any()]
        self._firsts = as_array([bundle[0] for bundle in self._bundles])
        self._counts = as_array([len(bundle) for bundle in self._bundles])
        self._series = np.concatenate([strain.nothing[:0], *map(strain.total, self._bundles)])
        self._relief = -self._series
        self._loads = np.concatenate([strain.total(self.state.action == host) for host in range(rules.hosts)])
        self._strains = np.zeros(rules.hosts, np.int64)
        # [bundle, host]: the change in the host's strain if the bundle came there, or left it.
        self._changes = np.zeros((len(self._bundles), rules.hosts), np.int64)
        self._open = np.zeros(self._changes.shape, bool)
        self._swapped_out = np.zeros(rules.hosts, bool)
        for host in range(rules.hosts):
            self._refresh(host)

    @property
    def _where(self) -> Array:
        return np.asarray(self.state.action[self._firsts])

    def _refresh(self, host: int) -> None:
        load, own = self._loads[host : host + 1], self._where == host
        self._strains[host] = self._strain.under(host, load)
        self._open[:, host] = self.state.legal(self._firsts, np.array(host)) & ~self._closed[host]
        self._swapped_out[host] = False
        for k in np.flatnonzero(self._open[:, host] & (self._counts > 1)).tolist():
            self._open[k, host] = self.state.open_to(self._bundles[k])[host]
        near = self._rules.may_enter(self._firsts, np.array(host)) & ~own
        for chosen, series in ((np.flatnonzero(near), self._series), (np.flatnonzero(own), self._relief)):
            after = self._strain.of(host, load, series, _every(1, chosen))
            self._changes[chosen, host] = after - self._strains[host]

    def _spent(self, bundles: Array, hosts: Array) -> Array:
        """How many more VMs would be away from home. The two arguments broadcast."""
        homes = self._rules.homes[self._firsts[bundles]]
        return np.asarray(
            self._counts[bundles] * ((hosts != homes).astype(int) - (self._where[bundles] != homes))
        )

    def _worth(self, gain: Array, spent: Array, allowed: Array) -> Array:
        """The gain less the price, for each move that it spends; 0 where a step is not allowed."""
        left = (self._problem.max_moves or len(self._rules.homes)) - self._rules.moves(self.state.action)
        return np.where(allowed & (spent <= left), (gain - self._price * spent) // np.maximum(spent, 1), 0)

    def _one_by_one(self, steps: list[tuple[int, int]]) -> bool:
        """Whether each bundle in turn finds its host open."""
        before, legal = self.state.action.copy(), True
        for k, host in steps:
            legal = legal and self.state.open_to(self._bundles[k])[host]
            for vm in self._bundles[k].tolist():
                self.state.move(vm, host)
        for vm in np.flatnonzero(self.state.action != before).tolist():
            self.state.move(vm, before[vm])
        return legal

    def _allowed(self, steps: list[tuple[int, int]]) -> bool:
        plain = self._one_by_one(steps) or self._one_by_one(steps[::-1])
        if plain and not self._problem.by_model:
            return True
        trial = self.state.action.copy()
        for k, host in steps:
            trial[self._bundles[k]] = host
        self.budget -= _CHECK
        if not self._problem.valid(action := tuple(trial.tolist())):
            return False
        # A swap that needs a stop on a third host is taken only if the whole action has an order.
        self.budget -= 0 if plain else _CHECK * self._rules.moves(action)
        return plain or order_of_moves(self._rules, action) is not None

    def _take(self, steps: list[tuple[int, int]]) -> bool:
        """Send these bundles to these hosts, if that is allowed."""
        if not self._allowed(steps):
            return False
        changed = set()
        for k, host in steps:
            changed |= {source := int(self._where[k]), host}
            self._loads[source] -= self._series[k]
            self._loads[host] += self._series[k]
            for vm in self._bundles[k].tolist():
                self.state.move(vm, host)
        for host in changed:
            self._refresh(host)
        return True

    def relocate(self) -> bool:
        every, homes = np.arange(len(self._bundles))[:, None], self._rules.homes[self._firsts]
        while self.budget > 0 and len(every):
            # All hosts but its home cost a bundle the same moves, so only the best of them and home compete.
            best = np.where(self._open, self._changes, np.iinfo(np.int64).max).argmin(axis=1)
            hosts = np.column_stack([best, homes])
            gain = -self._changes[every, hosts] - self._changes[every, self._where[:, None]]
            worth = self._worth(gain, self._spent(every, hosts), self._open[every, hosts])
            k, side = divmod(int(worth.argmax()), 2)
            if worth[k, side] <= 0:
                break
            if self._take([(k, int(hosts[k, side]))]):
                return True
            self._open[k, hosts[k, side]] = False
        return False

    def _swaps(self, host: int) -> tuple[Array, Array]:
        """Pairs of a bundle on this host and one elsewhere, and what it is worth to swap them."""
        where, strain, rules = self._where, self._strain, self._rules
        own = np.flatnonzero((where == host) & (self._changes[:, host] < -self._price))
        pairs = _every(
            len(own), np.flatnonzero((where != host) & rules.may_enter(self._firsts, np.array(host)))
        )
        self.budget -= len(pairs)
        here = self._strains[host] - strain.of(
            host, self._loads[host] - self._series[own], self._series, pairs
        )
        pairs[:, 0] = own[pairs[:, 0]]
        hosts = where[pairs[:, 1]]
        spent = self._spent(pairs[:, 0], hosts) + self._spent(pairs[:, 1], np.array(host))
        # The other host gains no more than if its bundle just left.
        hopeful = self._worth(here - self._changes[pairs[:, 1], hosts], spent, here > 0) > 0
        there = np.zeros(len(pairs), np.int64)
        for other in np.unique(hosts[hopeful]).tolist():
            chosen = np.flatnonzero(hopeful & (hosts == other))
            leaving, row = np.unique(pairs[chosen, 1], return_inverse=True)
            without, trials = (
                self._loads[other] - self._series[leaving],
                np.column_stack([row, pairs[chosen, 0]]),
            )
            there[chosen] = self._strains[other] - strain.of(other, without, self._series, trials)
        return pairs, self._worth(here + there, spent, hopeful)

    def swap(self) -> bool:
        for host in np.argsort(-self._strains, kind="stable").tolist():
            if self.budget <= 0 or self._swapped_out[host]:
                continue
            pairs, worth = self._swaps(host)
            for pick in np.argsort(-worth, kind="stable")[: np.count_nonzero(worth > 0)].tolist():
                ours, theirs = pairs[pick].tolist()
                if self.budget > 0 and self._take([(ours, int(self._where[theirs])), (theirs, host)]):
                    return True
            self._swapped_out[host] = True
        return False


def _descend(descent: _Descent, rules: Rules) -> Action:
    """The end of the way down or, if that has no order of moves, an action before it that has one."""
    path = [tuple(descent.state.action.tolist())]
    while descent.budget > 0 and (descent.relocate() or descent.swap()):
        descent.budget -= 1
        path.append(tuple(descent.state.action.tolist()))
    back = 1
    while order_of_moves(rules, path[-back]) is None:
        back = min(2 * back, len(path))
    return path[-back]


def repair_seeds(problem: Problem, rules: Rules, aim: Aim, budget: int) -> list[Action]:
    """One seed; and a second that leaves alone any host that the first could not cure.

    The first spreads such a host's other VMs, which relieves them but may overload their new hosts.
    """
    if not budget:
        return []
    seed = _descend(_Descent(problem, rules, aim, budget, np.zeros(rules.hosts, bool)), rules)
    closed = aim.strain.hopeless(as_array(seed)) & aim.strain.hopeless(as_array(problem.reference))
    return [seed, _descend(_Descent(problem, rules, aim, budget, closed), rules)] if closed.any() else [seed]
