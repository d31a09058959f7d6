"""Switch a cluster's hosts off, a few at a time, while the rules and the learning scenes allow it."""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from cara_audit.engine.kernel import Array
from cara_audit.engine.ladder.cluster import Plan
from cara_audit.engine.ladder.entries import Stop
from cara_audit.engine.ladder.goal import Goal
from cara_audit.engine.placement.actions import Action
from cara_audit.engine.placement.descent import Descent, Reach
from cara_audit.engine.placement.ejection import Ejection
from cara_audit.engine.placement.packing import Packing

_REACH = Reach(bundles=16, hosts=12, offers=24)
_DISPLACEMENTS = 2  # to empty one host
_FAILURES = 8  # in a row, after which only empty hosts are tried. One by load counts twice
_RELIEFS = 8  # tries after each host
_LAST_RELIEFS = 32  # and these more, if the overload is still too high
_FIRST_RELIEFS = 4  # for each host, if today's overload is too high already
_SIZE_WEIGHT = 4  # to keep a large host counts this much more than to save its moves
_ALIKE = 0.95  # of the greatest cost for size
_STRIDES = 4  # a rung goes this part of the way that the totals leave


class Way(NamedTuple):
    spares: bool = False  # keep large hosts nearly empty, so that a lost host's VMs can restart together
    snug: bool = False  # fill hosts to their limits, which leaves the free room in large pieces
    large: bool = False  # of hosts that cost alike for their size, take the largest
    frugal: bool = False  # take the host with the fewest VMs, and relieve no more than is needed


class Climb:
    """`plans` free ever more hosts, and `stop` is the first obstacle since the last, or else the latest.

    `unfit` is the plan that frees no more than it must, if that did too badly on the learning scenes.
    """

    def __init__(self, goal: Goal, start: Action, way: Way) -> None:
        self._goal = goal
        self._way = way
        self._rules = rules = goal.rules
        self._max_moves = goal.terms.settings.max_moves or len(start)
        self._packing = packing = Packing(rules, goal.aim, start)
        self._ejection = Ejection(packing, way.snug)
        self._descent = Descent(packing, _REACH, self._max_moves)
        self._freed = rules.drained.copy()
        packing.switched_on[self._freed] = False
        self._staying = goal.bound.copy()
        self._failures = 0  # in a row
        self.plans: list[Plan] = []
        self.stop = Stop("rule")
        self.unfit: Plan | None = None

    @property
    def at_least(self) -> bool:
        """Whether no plan can leave fewer hosts."""
        return int(np.sum(~self._freed)) <= self._goal.least and bool(self.plans or not self._goal.asked)

    def _relieve(self, tries: int) -> None:
        looks = self._descent.looks(self._packing.switched_on)
        for _ in range(tries):
            if next(looks, None) is None:
                break

    def _shut_out(self, bundle: int) -> Stop:
        """The limit that keeps the bundle from most of the hosts that no other rule does."""
        packing = self._packing
        rules = self._rules
        permitted = rules.may_end_on(packing.bundles[bundle][:, None], np.arange(rules.hosts)).all(axis=0)
        hosts = packing.friendly(bundle, np.flatnonzero(permitted & packing.switched_on))
        full = packing.bundles.sizes[bundle] > packing.free(hosts)
        shut = full[:, : len(rules.inventory.limits)].sum(axis=0)
        if not shut.any():
            return Stop("rule")
        limit = int(shut.argmax())
        return (
            Stop("limit", limit=limit) if limit < len(self._goal.cluster.inventory.limits) else Stop("memory")
        )

    def _strands(self, host: int) -> bool:
        """Whether it is the last host allowed to a VM that stands elsewhere, and should come here."""
        rules = self._rules
        strays = rules.kinds[~rules.listed[rules.kinds, self._packing.action]]
        usable = rules.usable[strays]
        return bool((usable[:, host] & ~(usable & self._packing.switched_on).any(axis=1)).any())

    def _clear(self, host: int, staying: int | None = None) -> Stop | None:
        """Send away all that can leave the host, but for one bundle, and close it. Or do nothing."""
        packing = self._packing
        before = packing.action.copy()
        bundles = [k for k in packing.on(host).tolist() if packing.movable[k] and k != staying]
        if self._way.snug:
            bundles = self._ejection.bulkiest_first(bundles)
        was_on, packing.switched_on[host] = packing.switched_on[host], False
        if waiting := self._ejection.settle(bundles, _DISPLACEMENTS):
            stop = self._shut_out(waiting[0])
        elif self._rules.moves(packing.action) > self._max_moves:
            stop = Stop("moves")
        elif self._strands(host):
            stop = Stop("rule")
        else:
            if bundles and not self._way.frugal:
                self._relieve(_RELIEFS)
            return None
        packing.restore(before)
        packing.switched_on[host] = was_on
        return stop

    def _make_spare(self, among: Array) -> None:
        """Of the largest hosts, the one with the least VM keeps that VM alone. It is then plainly in use."""
        packing = self._packing
        hosts = np.flatnonzero(among & packing.switched_on & self._rules.takers)
        if len(hosts) < 2:
            return
        hosts = hosts[self._goal.sizes[hosts] == self._goal.sizes[hosts].max()]
        firsts = packing.bundles.firsts
        bundles = np.flatnonzero(np.isin(packing.action[firsts], hosts))
        if len(empty := np.setdiff1d(hosts, packing.action)):
            self._clear(empty.item(0))
            return
        least = int(
            bundles[
                np.argmin(_relative(packing.weights[:-1])[bundles] + _relative(self._ejection.bulks)[bundles])
            ]
        )
        self._clear(packing.host_of(least), least)

    def _begin(self, relieve: bool) -> None:
        packing = self._packing
        rules = self._rules
        for host in np.unique(packing.action[self._goal.oversize]).tolist():
            self._clear(host)
        if relieve and self._goal.obstacle(Plan(packing.action, (), [])):
            self._relieve(_FIRST_RELIEFS * rules.hosts)
        if self._way.spares:
            domains = np.unique(rules.vm_domains).tolist()
            for domain in domains * (1 + rules.inventory.pairs):
                self._make_spare(rules.domains == domain)

    def _cheapest(self) -> int | None:
        """Of the hosts that cost most for their size, the one that is smallest and easiest to empty."""
        packing = self._packing
        rules = self._rules
        hopeful = packing.switched_on
        if self._failures >= _FAILURES:
            hopeful = hopeful & rules.can_go(packing.action)
        hosts = np.flatnonzero(hopeful & ~self._staying)
        if not len(hosts) or np.count_nonzero(~self._freed) <= max(self._goal.cluster.fewest, 1):
            return None
        dearness = self._goal.cluster.costs[hosts] / np.maximum(self._goal.sizes[hosts], 1)
        hosts = hosts[dearness >= dearness.max() * _ALIKE]
        if self._way.large:
            hosts = hosts[self._goal.sizes[hosts] == self._goal.sizes[hosts].max()]
        action = packing.action
        moves = np.bincount(action[action == rules.homes], minlength=rules.hosts)[hosts]
        if self._way.frugal:
            return int(hosts[np.lexsort((packing.busy[hosts], moves))[0]])
        cost = (
            _SIZE_WEIGHT * _relative(self._goal.sizes[hosts])
            + _relative(moves)
            + _relative(packing.busy[hosts])
        )
        return int(hosts[cost.argmin()])

    def _fail(self, host: int | None, stop: Stop) -> None:
        if host is not None:
            self._staying[host] = True
        if not self._failures:
            self.stop = replace(stop, host=host)
        self._failures += 2 if stop.reason == "load" else 1  # load that stops one host tends to stop all

    def _switch_off(self, count: int) -> list[int]:
        """As many hosts as can be emptied, up to this many."""
        hosts: list[int] = []
        while len(hosts) < count and (host := self._cheapest()) is not None:
            if stop := self._clear(host):
                self._fail(host, stop)
            else:
                self._freed[host] = True
                hosts.append(host)
        return hosts

    def _take_plan(self, last_chance: bool) -> Stop | None:
        """Add the placement as it stands to the plans, if it withstands every condition."""
        plan = self._goal.with_restarts(self._packing.action, self._freed)
        if isinstance(plan, Stop):
            return plan
        stop = self._goal.obstacle(plan)
        if stop is None:
            self.plans.append(plan)
            self._failures = 0
        elif last_chance and stop.reason == "load":
            self._relieve(_LAST_RELIEFS)
            if (self._packing.action != plan.action).any():
                return self._take_plan(last_chance=False) and stop
        return stop

    def _stride(self) -> int:
        sizes = self._goal.sizes[self._packing.switched_on]
        needless = len(sizes) - self._goal.demand * len(sizes) // max(int(sizes.sum()), 1)
        return max(needless // _STRIDES, 1)

    def _send_home(self) -> None:
        """Take back each move that the last plan can do without."""
        packing = self._packing
        homes = self._rules.homes[packing.bundles.firsts]
        away = np.flatnonzero((packing.action[packing.bundles.firsts] != homes) & ~self._freed[homes])
        for bundle in away[np.argsort(self._ejection.bulks[away], kind="stable")].tolist():
            if homes[bundle] not in packing.open_to(bundle):
                continue
            strain = packing.strains.sum()
            packing.move(bundle, homes[bundle])
            pays = packing.strains.sum() - strain < packing.aim.prices.min()
            if not pays or self._take_plan(last_chance=False):
                packing.restore(self.plans[-1].action)

    def leap(self, kept: Array, spare: int | None) -> Plan | Stop:
        """Free all other hosts at once. The `spare` one is emptied too, as far as that is needed."""
        packing = self._packing
        self._freed = ~kept
        freed = np.flatnonzero(~kept).tolist()
        packing.switched_on = kept & packing.switched_on & (np.arange(len(kept)) != spare)
        leaving = np.flatnonzero(
            ~packing.switched_on[packing.action[packing.bundles.firsts]] & packing.movable
        )
        bundles = leaving[np.argsort(-packing.weights[leaving], kind="stable")].tolist()
        if self._way.snug:
            bundles = self._ejection.bulkiest_first(bundles)
        if self._ejection.settle(bundles, _DISPLACEMENTS) or any(map(self._strands, freed)):
            return Stop("limit")
        self._begin(relieve=False)
        self._relieve(_FIRST_RELIEFS * int(kept.sum()))
        if self._rules.moves(packing.action) > self._max_moves:
            return Stop("moves")
        if stop := self._take_plan(last_chance=True):
            return stop
        packing.switched_on = kept
        self._send_home()
        return self.plans[-1]

    def run(self) -> None:
        self._begin(relieve=True)
        packing = self._packing
        rules = self._rules
        if self._goal.asked and (stop := self._take_plan(last_chance=True)):
            self.unfit = self._goal.plan_for(packing.action, self._freed)
            self._fail(None, stop)
        longest = rules.hosts
        before = packing.action.copy()
        while hosts := self._switch_off(min(longest, self._stride())):
            if stop := self._take_plan(last_chance=len(hosts) == 1):
                packing.restore(before)
                packing.switched_on[hosts] = True
                self._freed[hosts] = False
                longest = max(len(hosts) // 2, 1)
                if len(hosts) == 1:
                    self._fail(hosts[0], stop)
            before = packing.action.copy()
        left = np.flatnonzero(~self._freed)
        if len(left) <= self._goal.cluster.fewest or np.isin(left, rules.inventory.kept).all():
            self.stop = Stop("kept" if len(left) else "hosts")


def _relative(values: Array) -> Array:
    """Each over the mean. The sum is of integers, so its order does not matter."""
    return values * float(len(values)) / max(int(values.sum()), 1)
