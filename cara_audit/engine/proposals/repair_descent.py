"""Seeds for a repair: lower the strain a step at a time, while a move pays its price.

A step moves one bundle, or swaps two when no single move pays. Every step keeps the rules.
"""

import heapq
import math

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.actions import Action, as_array
from cara_audit.engine.placement.failover import Reserve
from cara_audit.engine.placement.feasibility import Problem
from cara_audit.engine.placement.necessary import made_sound
from cara_audit.engine.placement.ordering import order_of_moves
from cara_audit.engine.placement.rules import Bundles, Occupancy, Rules
from cara_audit.engine.placement.soundness import is_sound
from cara_audit.engine.placement.strain import Aim
from cara_audit.engine.proposals.districts import districts

_CHECK = 50  # what it takes of the budget, in trials, to judge a whole action or to order one move
_FAILOVER_CHECK = 400
_BUDGET_BUNDLES = 4000  # districts have one budget for so many bundles, in each round
_ROUNDS = 2  # of a fleet that is cut into districts, which are cut anew for each

Step = list[tuple[Array, int]]  # bundles, and the hosts that they go to


def _every(rows: int, columns: Array) -> Array:
    return np.column_stack([np.repeat(np.arange(rows), len(columns)), np.tile(columns, rows)])


class _Walk:
    """The way down so far. With a `reserve`, no step gives up failover."""

    def __init__(
        self, problem: Problem, rules: Rules, aim: Aim, start: Action, reserve: Reserve | None
    ) -> None:
        self.problem = problem
        self.rules = rules
        self.aim = aim
        self.reserve = reserve
        self.state = Occupancy(rules, as_array(start))
        self._start = start
        self._steps: list[Step] = []
        self._overloaded = aim.strain.overloads(as_array(start)) > 0
        self._cured_by: int | None = None  # the first step after which no host overloads

    def moves_left(self) -> int:
        return (self.problem.max_moves or len(self.rules.homes)) - self.rules.moves(self.state.action)

    def one_by_one(self, step: Step) -> bool:
        """Whether each bundle in turn finds its host open."""
        made = []
        for bundle, host in step:
            if not self.state.open_to(bundle, np.array([host]))[0]:
                break
            made.append((bundle, self.state.action[bundle[0]]))
            self.state.move_all(bundle, host)
        for bundle, source in made:
            self.state.move_all(bundle, source)
        return len(made) == len(step)

    def record(self, step: Step, loads: dict[int, Array]) -> None:
        """Note a step that was taken, and the new loads of the hosts that it changed."""
        self._steps.append(step)
        for host, load in loads.items():
            self._overloaded[host] = self.aim.strain.overloads_under(host, load) > 0
        if self._cured_by is None and not self._overloaded.any():
            self._cured_by = len(self._steps)

    def _sound_by(self, steps: int) -> Action:
        """The action after that many steps or, if it is not sound, one before it that is; or the start."""
        back = 0
        while True:
            action = as_array(self._start)
            for step in self._steps[: max(steps - back, 0)]:
                for bundle, host in step:
                    action[bundle] = host
            if back >= steps or self._can_end_on(action):
                return tuple(action.tolist())
            back = 2 * back + 1

    def _can_end_on(self, action: Array) -> bool:
        if self.reserve:
            return is_sound(self.rules, action, self.problem.max_moves)
        return order_of_moves(self.rules, action) is not None

    def end(self) -> Action:
        return self._sound_by(len(self._steps))

    def first_cure(self) -> list[Action]:
        """The first action on the way that never overloads, if there is one."""
        return [] if self._cured_by is None else [self._sound_by(self._cured_by)]


class _District:
    """Steps between some of the hosts. Here a host is its position in `hosts`, and a bundle one of theirs."""

    def __init__(self, walk: _Walk, hosts: Array, members: list[Array], budget: int, stops: bool) -> None:
        rules = walk.rules
        strain = walk.aim.strain
        self._walk = walk
        self._strain = strain
        self._hosts = hosts
        self._stops = stops  # whether a swap may need a stop on a third host
        self.budget = budget
        self._bundles = bundles = Bundles(rules, members)
        self._where = np.searchsorted(hosts, walk.state.action[bundles.firsts])
        self._series = np.concatenate([strain.total(bundle) for bundle in bundles])
        self._relief = -self._series
        self._loads = np.concatenate([strain.total(walk.state.action == host) for host in hosts])
        self._strains = np.zeros(len(hosts), np.int64)
        self._swapped_out = np.zeros(len(hosts), bool)
        # The rest are by [bundle, host]. With the bundle there: how many of its VMs are away, at what price.
        away = rules.homes[bundles.vms, None] != hosts
        self._away = bundles.sums(away)
        self._fees = bundles.sums(away * walk.aim.prices[bundles.vms, None])
        self._homes = self._away.argmin(axis=1)
        self._near = bundles.all(rules.may_enter(bundles.vms[:, None], hosts))
        self._open = np.zeros(self._near.shape, bool)
        self._changes = np.zeros(self._near.shape, np.int64)  # in the host's strain, if it came or left
        for host in range(len(hosts)):
            self._refresh(host)

    def _strain_of(self, host: int, left: Array, right: Array, pairs: Array) -> Array:
        return self._strain.of(self._hosts[host], left, right, pairs) - self._strains.item(host)

    def _refresh(self, host: int) -> None:
        load = self._loads[host : host + 1]
        own = self._where == host
        self._strains[host] = self._strain.under(self._hosts[host], load)
        self._open[:, host] = self._walk.state.takes(self._hosts[host], self._bundles)
        self._swapped_out[host] = False
        for marked, series in ((self._near[:, host] & ~own, self._series), (own, self._relief)):
            chosen = np.flatnonzero(marked)
            self._changes[chosen, host] = self._strain_of(host, load, series, _every(1, chosen))

    def _bill(self, bundles: Array, hosts: Array) -> Array:
        """How many more VMs would be away from home, and at what price. The two arguments broadcast."""
        now = self._where[bundles]
        return np.stack([table[bundles, hosts] - table[bundles, now] for table in (self._away, self._fees)])

    def _worth(self, gain: Array, bill: Array, allowed: Array) -> Array:
        """The gain less the price, for each move that it spends; 0 where a step is not allowed."""
        spent, fee = bill
        return np.where(allowed & (spent <= self._walk.moves_left()), (gain - fee) // np.maximum(spent, 1), 0)

    def _allowed(self, step: Step) -> bool:
        walk = self._walk
        plain = walk.one_by_one(step) or walk.one_by_one(step[::-1])
        trial = walk.state.action.copy()
        for bundle, host in step:
            trial[bundle] = host
        if not plain or walk.problem.by_model:
            self.budget -= _CHECK
            if not (plain or self._stops) or not walk.problem.valid(tuple(trial.tolist())):
                return False
        if not plain:
            self.budget -= _CHECK * walk.rules.moves(trial)
            if order_of_moves(walk.rules, trial) is None:
                return False
        if walk.reserve:
            self.budget -= _FAILOVER_CHECK
            if not (reserve := walk.reserve.after(trial)):
                return False
            walk.reserve = reserve
        return True

    def _take(self, *sendings: tuple[int, int]) -> bool:
        """Send these bundles to these hosts, if that is allowed."""
        state = self._walk.state
        step = [(self._bundles[k], self._hosts.item(host)) for k, host in sendings]
        if not self._allowed(step):
            return False
        changed = {host for k, target in sendings for host in (self._where.item(k), target)}
        for k, host in sendings:
            self._loads[self._where[k]] -= self._series[k]
            self._loads[host] += self._series[k]
            self._where[k] = host
            state.move_all(self._bundles[k], self._hosts[host])
        for host in changed:
            self._refresh(host)
        if state.rules.inventory.zones:
            moved = [vm for bundle, _ in step for vm in bundle.tolist()]
            for k in self._bundles.of(state.rules.rivals(*moved)):
                self._open[k] = state.open_to(self._bundles[k], self._hosts)
        self._walk.record(step, {self._hosts.item(host): self._loads[host] for host in changed})
        return True

    def _relocate(self) -> int:
        every = np.arange(len(self._bundles))[:, None]
        while self.budget > 0:
            # All hosts but its home cost a bundle the same moves, so only the best of them and home compete.
            best = np.where(self._open, self._changes, np.iinfo(np.int64).max).argmin(axis=1)
            hosts = np.column_stack([best, self._homes])
            gain = -self._changes[every, hosts] - self._changes[every, self._where[:, None]]
            worth = self._worth(gain, self._bill(every, hosts), self._open[every, hosts])
            k, side = divmod(int(worth.argmax()), 2)
            if worth[k, side] <= 0:
                break
            if self._take((k, hosts.item(k, side))):
                return int(worth[k, side])
            self._open[k, hosts[k, side]] = False
        return 0

    def _swaps(self, host: int) -> tuple[Array, Array]:
        """Pairs of a bundle on this host and one elsewhere, and what it is worth to swap them."""
        where = self._where
        prices = self._walk.aim.prices[self._bundles.firsts]
        own = np.flatnonzero((where == host) & (self._changes[:, host] < -prices))
        pairs = _every(len(own), np.flatnonzero((where != host) & self._near[:, host]))
        self.budget -= len(pairs)
        here = -self._strain_of(host, self._loads[host] - self._series[own], self._series, pairs)
        pairs[:, 0] = own[pairs[:, 0]]
        hosts = where[pairs[:, 1]]
        bill = self._bill(pairs[:, 0], hosts) + self._bill(pairs[:, 1], np.full(len(pairs), host))
        # The other host gains no more than if its bundle just left.
        hopeful = self._worth(here - self._changes[pairs[:, 1], hosts], bill, here > 0) > 0
        there = np.zeros(len(pairs), np.int64)
        for other in np.unique(hosts[hopeful]).tolist():
            chosen = np.flatnonzero(hopeful & (hosts == other))
            leaving, row = np.unique(pairs[chosen, 1], return_inverse=True)
            without = self._loads[other] - self._series[leaving]
            there[chosen] = -self._strain_of(
                other, without, self._series, np.column_stack([row, pairs[chosen, 0]])
            )
        return pairs, self._worth(here + there, bill, hopeful)

    def _swap(self) -> int:
        for host in np.argsort(-self._strains, kind="stable").tolist():
            if self.budget <= 0 or self._swapped_out[host]:
                continue
            pairs, worth = self._swaps(host)
            for pick in np.argsort(-worth, kind="stable")[: np.count_nonzero(worth > 0)].tolist():
                ours, theirs = pairs[pick].tolist()
                if self.budget > 0 and self._take((ours, self._where.item(theirs)), (theirs, host)):
                    return int(worth[pick])
            self._swapped_out[host] = True
        return 0

    def step(self) -> int:
        """Take the best step, and return its worth; 0 if none pays."""
        worth = self._relocate() or self._swap()
        self.budget -= 1
        return worth


def _round(walk: _Walk, parts: list[Array], budget: int) -> None:
    """Let each district descend. Moves may be limited, so that whose last step was worth most goes next."""
    rules = walk.rules
    part_of = np.full(rules.hosts, -1)
    for number, hosts in enumerate(parts):
        part_of[hosts] = number
    members: list[list[Array]] = [[] for _ in parts]
    for bundle in rules.bundles():
        number = part_of[walk.state.action[bundle[0]]]
        if number >= 0 and not rules.fixed[bundle].any():
            members[number].append(bundle)
    whole = len(parts) == 1
    queue = []
    for number, hosts in enumerate(parts):
        if bundles := members[number]:
            share = budget if whole else budget * len(bundles) // _BUDGET_BUNDLES + 1
            queue.append((-math.inf, number, _District(walk, hosts, bundles, share, stops=whole)))
    while queue:
        _, number, district = heapq.heappop(queue)
        if worth := district.step():
            heapq.heappush(queue, (-worth, number, district))


def _descend(walk: _Walk, hosts: Array, budget: int) -> _Walk:
    for _ in range(_ROUNDS):
        parts = districts(walk.rules, walk.state.action, walk.aim.strain, hosts)
        _round(walk, parts, budget)
        if len(parts) == 1 or not walk.moves_left():
            break
    return walk


def _walks(problem: Problem, rules: Rules, aim: Aim, hosts: Array, budget: int) -> list[_Walk]:
    """One way down among these hosts; or, if that ends with no room for failover, ways that keep room."""
    free = _descend(_Walk(problem, rules, aim, problem.reference, None), hosts, budget)
    if not rules.inventory.failover or is_sound(rules, free.end(), problem.max_moves):
        return [free]
    walks = []
    weights = aim.strain.series.sum(axis=1, dtype=np.int64)
    for near in dict.fromkeys([problem.reference, free.end()]):
        sound = is_sound(rules, near, problem.max_moves)
        start = near if sound else made_sound(rules, near, weights, problem.max_moves)
        if start is not None:
            walk = _Walk(problem, rules, aim, start, Reserve.of(rules, as_array(start)))
            walks.append(_descend(walk, hosts, budget))
    return walks


def repair_seeds(problem: Problem, rules: Rules, aim: Aim, budget: int) -> list[Action]:
    """The end of the way down, and of another that leaves alone any host that the first could not cure.

    The first spreads such a host's other VMs, which relieves them but may overload their new hosts.
    """
    if not budget:
        return []
    walks = _walks(problem, rules, aim, np.arange(rules.hosts), budget)
    seeds = [walk.end() for walk in walks]
    if not seeds:
        return []
    hopeless = aim.strain.hopeless(as_array(seeds[0])) & aim.strain.hopeless(as_array(problem.reference))
    if hopeless.any():
        seeds += [walk.end() for walk in _walks(problem, rules, aim, np.flatnonzero(~hopeless), budget)]
    if not problem.by_model:
        seeds += walks[0].first_cure()
    return seeds
