"""A consolidation's two entries: every cluster's ladder before any is tested, and then their results."""

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.ladder import choice
from cara_audit.engine.ladder.choice import Found
from cara_audit.engine.ladder.cluster import Cluster, Plan, clusters_of, renumbered
from cara_audit.engine.ladder.conditions import Conditions, Loads, Terms
from cara_audit.engine.ladder.entries import Ladder, Result, Rung, Saved, Stop
from cara_audit.engine.ladder.goal import Goal
from cara_audit.engine.ladder.least import least_hosts
from cara_audit.engine.ladder.testing import decided, fitted_stake
from cara_audit.engine.placement.ordering import careful_order
from cara_audit.engine.scenes.banks import Bank
from cara_audit.engine.stages.cell import Cell
from cara_audit.engine.stages.cell_record import CellRecord
from cara_audit.engine.stages.entries import Blocks, Body, Promise, Record, record
from cara_audit.protocol.records import parse


class Commit(Promise, frozen=True):
    scenes: int
    blocks: Blocks | None
    budget: str
    growth: str
    ceiling: str
    ladders: list[Ladder]


class Decision(Body, frozen=True):
    recovered: bool
    outcome: str
    clusters: list[Result]
    saved: Saved


def _parts(cell: Cell) -> tuple[list[Cluster], Terms]:
    if cell.inventory is None or cell.placement is None:
        raise ValueError("a consolidation needs an inventory")
    clusters = clusters_of(cell.inventory, cell.placement, cell.settings.max_vms_per_host)
    return clusters, Terms(cell.settings, cell.block_test, cell.inventory.failover != "none")


class _Planner:
    """One cluster, from its plans to its ladder in the fleet's own numbers."""

    def __init__(self, cell: Cell, cluster: Cluster, terms: Terms, bank: Array) -> None:
        loads = Loads.of(cluster, bank)
        self._cluster = cluster
        self._learning = Conditions(cluster, terms, loads)
        self._oversize = self._learning.oversize()
        self._today: Plan | None = None
        if not cluster.vms:
            spare = np.flatnonzero(cluster.rules.can_go(cluster.rules.homes)).tolist()
            spare.sort(key=lambda host: (not cluster.rules.drained[host], -cluster.costs[host]))
            freed = tuple(sorted(spare[: max(len(cluster.hosts) - cluster.fewest, 0)]))
            lawful = freed and set(cluster.inventory.drained) <= set(freed)
            plans = [Plan(cluster.rules.homes, freed, [])] if lawful else []
            self.found = Found(plans, [0] * len(plans), Stop("kept"))
            return
        self._goal = Goal(cluster, terms, loads.newest(cell.settings.search_scenes), self._oversize)
        if not cluster.inventory.drained:
            today = self._goal.with_restarts(cluster.rules.homes, cluster.rules.drained)
            self._today = today if isinstance(today, Plan) else None
        if cell.candidate is None:
            self.found = choice.best_climb(self._goal)
            # An idle rung shows that the hosts are enough. That alone is not worth waiting for later loads.
            idle = None if self.found.plans or self._goal.asked or cell.ahead else self._today
            if idle and not self._goal.obstacle(idle):
                self.found = Found([idle], [0], self.found.stop)
        else:
            action = np.searchsorted(cluster.hosts, [cell.candidate[vm] for vm in cluster.vms])
            self.found = choice.of_candidate(self._goal, action)

    def _rung(self, plan: Plan) -> Rung | None:
        """None if no order is found for its moves."""
        cluster = self._cluster
        moves = careful_order(cluster.rules, plan.action, self._goal.aim.strain) if cluster.vms else ()
        if moves is None:
            return None
        return Rung(
            tuple((cluster.vms[vm], cluster.hosts[host]) for vm, host in moves),
            cluster.in_fleet(plan.freed),
            renumbered(plan.losses, cluster.hosts),
            fitted_stake(self._learning, plan, self._oversize),
        )

    def ladder(self, found: Found) -> Ladder:
        cluster = self._cluster
        ordered = [self._rung(plan) for plan in found.plans]
        rungs = [rung for rung in ordered if rung is not None]
        stop = Stop("rule") if ordered and ordered[-1] is None else found.stop
        host = None if stop.host is None else cluster.hosts[stop.host]
        freed = rungs[-1].freed if rungs else ()
        stop = Stop(stop.reason, None if host in freed else host, stop.limit, cluster.in_fleet(stop.lost))
        if len(cluster.hosts) - len(freed) <= 1:
            stop = Stop("hosts")
        oversize = tuple(cluster.vms[vm] for vm in self._oversize)
        least = least_hosts(cluster, self._learning.terms.failover)
        today = None if self._today is None else renumbered(self._today.losses, cluster.hosts)
        return Ladder(cluster.name, oversize, rungs, stop, least, today)


def commit(recorded: CellRecord, learning: Bank) -> list[Record]:
    cell = recorded.cell
    settings = cell.settings
    clusters, terms = _parts(cell)
    planners = [_Planner(cell, cluster, terms, learning.whole()) for cluster in clusters]
    every = [planner.found for planner in planners]
    if settings.max_moves is not None:
        every = choice.within_moves(every, settings.max_moves)
    rows, horizon, scenes = learning.whole().shape
    steps = horizon * (scenes + 2 * settings.certification_scenes) * rows // len(cell.placement or ())
    every = choice.within_size(every, steps)
    ladders = [planner.ladder(found) for planner, found in zip(planners, every, strict=True)]
    written = settings.to_json()
    body = Commit(
        cell=cell.name,
        bank=f"{cell.name}/certification"
        if any(ladder.rungs for ladder in ladders) or not cell.ahead
        else None,
        scenes=settings.certification_scenes,
        blocks=cell.blocks,
        budget=written["budget"],
        growth=written["growth"],
        ceiling=clusters[0].inventory.ceiling,
        ladders=ladders,
    )
    return [record("commit", body)]


def decide(recorded: CellRecord, *banks: Bank) -> list[Record]:
    """`banks` are for learning, Certification and, if there is one, Evaluation. A recovered cell has none."""
    clusters, terms = _parts(recorded.cell)
    committed = parse(Commit, recorded.texts["commit"])
    results = []
    for cluster, ladder in zip(clusters, committed.ladders, strict=True):
        if banks and (ladder.rungs or ladder.today is not None):
            results.append(
                decided(cluster, terms, ladder, *(Loads.of(cluster, bank.whole()) for bank in banks))
            )
        else:
            results.append(Result(cluster.name))
    recovered = committed.bank is not None and not banks
    released = [
        ladder.rungs[result.released]
        for ladder, result in zip(committed.ladders, results, strict=True)
        if result.released is not None
    ]
    if recovered or not any(ladder.acts for ladder in committed.ladders):
        outcome = "recovered" if recovered else "empty"
    else:
        outcome = "released" if any(rung.acts for rung in released) else "rejected"
    saved = _saved(recorded.cell, released)
    return [record("decision", Decision(recorded.cell.name, recovered, outcome, results, saved))]


def _saved(cell: Cell, released: list[Rung]) -> Saved:
    assert cell.inventory is not None
    freed = {host for rung in released for host in rung.freed}.difference(cell.inventory.nowhere)
    return Saved(len(freed), [sum(one.hosts[host] for host in freed) for one in cell.inventory.measures])
