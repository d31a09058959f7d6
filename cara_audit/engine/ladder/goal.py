"""What a cluster's plans must withstand on the learning scenes, and the restarts that go with each."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.ladder.cluster import Cluster, Plan
from cara_audit.engine.ladder.conditions import DRIFT_BUDGETS, Conditions, Loads, Terms
from cara_audit.engine.ladder.entries import Stop
from cara_audit.engine.ladder.least import least_hosts
from cara_audit.engine.placement import failover
from cara_audit.engine.placement.actions import as_array
from cara_audit.engine.placement.packing import busy_load
from cara_audit.engine.placement.rules import Rules
from cara_audit.engine.placement.strain import Aim, Strain
from cara_audit.protocol.fleet import Limit, Rule

_PRICE = Fraction(1, 1000)  # of a relieving move, as a share of the strain of a host that is always full
_LEAST_KNEE = Fraction(9, 20)  # a host whose load could well double is never worth a move
_COLUMNS = 700  # about as many times guide a search. Each plan is then held against them all
_LEAST_BAR = 2**32  # below this, a host would be too small for strain's coarse grid
_MEMORY_SHIFT = 16  # so that the sizes of a limit sum to less than 2^53


def _sample(load: Array) -> Array:
    """Scenes at steps of the golden ratio, which no hourly or daily job can slip between."""
    turns = np.arange(load.shape[2]) * 2654435769 % 2**32
    return load[:, :, turns < 2**32 * max(_COLUMNS, 64 * load.shape[1]) // load[0].size]


class Goal:
    """`rules` are the cluster's, with oversize VMs pinned, and memory in use as one more limit."""

    def __init__(self, cluster: Cluster, terms: Terms, loads: Loads, oversize: list[int]) -> None:
        settings = terms.settings
        self.cluster = cluster
        self.terms = terms
        self.oversize = oversize
        self._conditions = Conditions(cluster, terms, loads)
        self._factor = terms.factor(terms.least_reserve)
        self._most = settings.exact_budget * self._conditions.times / (DRIFT_BUDGETS if terms.history else 1)
        self.rules = rules = self._rules()
        # Whether the hosts are enough is then a question of its own, and so worth a rung.
        self.asked = bool(settings.growth or rules.drained.any()) or not rules.kept_by(rules.homes)
        bars = np.maximum(self._conditions.load.bars(self._factor), _LEAST_BAR)
        self.least = least_hosts(cluster, terms.failover)
        sample = _sample(loads.load)
        strain = Strain(sample, bars, self._knee(sample, bars), settings.overload_cost)
        self.aim = Aim(strain, np.full(len(cluster.vms), max(1, int(_PRICE * int(strain.full.min())))))
        self.weights = as_array(map(busy_load, strain.series))
        self.demand, self.sizes, self.limited = self._scarcest()
        # Hosts that must stay on: the kept ones, and those that a pin or an agent ties some VM to.
        stuck = rules.fixed & np.isin(rules.leaders, rules.leaders[~rules.agents])
        self.bound = np.isin(np.arange(rules.hosts), [*rules.homes[stuck], *rules.inventory.kept])

    def _scarcest(self) -> tuple[int, Array, bool]:
        """Of the resource that is fullest: the demand, what each host has, and whether it is a limit."""
        strain = self.aim.strain
        supplies = [strain.capacities, *self.rules.room.T]
        demands = [busy_load(strain.series.sum(axis=0)), *self.rules.sizes.sum(axis=0).tolist()]
        shares = [Fraction(d, max(int(s.sum()), 1)) for d, s in zip(demands, supplies, strict=True)]
        scarcest = shares.index(max(shares))
        return demands[scarcest], supplies[scarcest], scarcest > 0

    def _knee(self, load: Array, bars: Array) -> Fraction:
        """Where limits keep the hosts lightly loaded, none needs to be far fuller than the others."""
        supply = int(np.sort(bars)[::-1][: max(self.least, 1)].sum())
        fill = Fraction(busy_load(load.sum(axis=0).ravel()), supply)
        return min(Fraction(self.terms.settings.knee), max(2 * fill, _LEAST_KNEE))

    def _rules(self) -> Rules:
        rules = self.cluster.rules
        inventory = rules.inventory
        if staying := tuple(vm for vm in self.oversize if not rules.drained[rules.homes[vm]]):
            inventory = dataclasses.replace(inventory, rules=(*inventory.rules, Rule("pin", "", staying, ())))
        if memory := self._conditions.memory:
            hosts = tuple((memory.bars(self._factor) >> _MEMORY_SHIFT).tolist())
            vms = tuple(busy_load(used.ravel()) >> _MEMORY_SHIFT for used in memory.loads)
            inventory = dataclasses.replace(
                inventory, limits=(*inventory.limits, Limit("", "", 0, hosts, vms))
            )
        return (
            rules
            if inventory is rules.inventory
            else Rules(inventory, self.cluster.homes, self.cluster.max_vms)
        )

    def _losses(self, action: Array, on: Array) -> Iterator[Array]:
        """The format's losses, in its order. Each array has a row for each loss of one size."""
        inventory = self.cluster.inventory
        hosts = np.flatnonzero(on)
        families = [hosts[:, None]]
        if inventory.pairs:
            families.append(np.array(list(itertools.combinations(hosts, 2)), np.int64).reshape(-1, 2))
        if inventory.sites:
            sites = np.array(inventory.sites.values, object)[hosts]
            together = (hosts[sites == site] for site in sorted(set(sites)))
            families += [lost[None] for lost in together if len(lost) > 1]
        for lost in families:
            if len(lost := lost[np.isin(lost, action).any(axis=1)]):
                yield lost

    def with_restarts(self, action: Array, freed: Array) -> Plan | Stop:
        """`freed` marks the hosts that are switched off."""
        plan = Plan(action.copy(), tuple(np.flatnonzero(freed).tolist()), [])
        if plan.freed and np.count_nonzero(~freed) < self.cluster.fewest:
            return Stop("kept")
        if not self.terms.failover:
            return plan
        takers = ~freed
        takers[self._conditions.set_aside(action, self.oversize)] = False
        for lost in self._losses(action, ~freed):
            if lost.shape[1] == np.count_nonzero(~freed):
                return Stop("failover", lost=tuple(lost[0].tolist()))
            hosts, blocked = failover.fitted_restarts(self.rules, action, lost, takers, self.weights)
            if blocked is not None and self._conditions.memory:  # VMs seldom use their most all at once
                hosts, blocked = failover.fitted_restarts(
                    self.cluster.rules, action, lost, takers, self.weights
                )
            if blocked is not None:
                return Stop("failover", lost=tuple(lost[blocked].tolist()))
            plan.losses.extend(failover.as_restarts(action, lost, hosts))
        return plan

    def plan_for(self, action: Array, freed: Array) -> Plan | None:
        """As `with_restarts`, where the reason for having none is of no use."""
        plan = self.with_restarts(action, freed)
        return plan if isinstance(plan, Plan) else None

    def obstacle(self, plan: Plan) -> Stop | None:
        """The first condition in which the plan does too badly."""
        least = self.terms.least_reserve
        losses = itertools.chain([()], (loss.lost for loss in plan.losses))
        for lost, (found, memory_fits) in zip(
            losses, self._conditions.under(plan, self.oversize).conditions(least, least), strict=True
        ):
            if found.hot or found.by_scene.sum() > math.floor(self._most * found.hosts):
                return Stop("load", lost=lost)
            if not memory_fits:
                return Stop("memory", lost=lost)
        return None
