"""One cluster's ladder, in the fleet's own numbers. It needs nothing of any other cluster."""

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.ladder.climb import Climb, Way
from cara_audit.engine.ladder.cluster import Cluster, Plan, renumbered
from cara_audit.engine.ladder.conditions import Conditions, Loads, Terms
from cara_audit.engine.ladder.entries import Ladder, Rung, Stop
from cara_audit.engine.ladder.goal import Goal
from cara_audit.engine.ladder.leaps import Leaps
from cara_audit.engine.ladder.least import least_hosts
from cara_audit.engine.ladder.testing import fitted_stake
from cara_audit.engine.ladder.trimming import MOST_RUNGS, thinned
from cara_audit.engine.placement.necessary import NoWayError, Obstacle, reference
from cara_audit.engine.placement.ordering import careful_order

Found = tuple[list[Plan], Stop]


def _other_ways(stop: Stop, failover: bool) -> list[str]:
    """What may get past the obstacle that ended a climb."""
    changes = []
    if stop.lost or (failover and stop.reason in ("limit", "memory")):
        changes.append("spares")
    if stop.reason in ("limit", "memory", "failover", "rule", "moves"):
        changes.append("snug")
    if stop.reason == "moves":
        changes.append("frugal")
    return changes


def _hindrance(goal: Goal, obstacle: Obstacle) -> Stop:
    """Why the necessary moves could not be made. For lack of room, the limit that is fullest."""
    rules = goal.cluster.rules
    if obstacle.cause == "moves":
        return Stop("moves")
    limits = len(rules.inventory.limits)
    if obstacle.cause == "order" or not limits or rules.drained.all():
        return Stop("rule")
    sizes, room = rules.sizes[:, :limits], np.maximum(rules.room[~rules.drained, :limits], 1)
    fills = np.maximum(sizes.sum(axis=0) / room.sum(axis=0), sizes.max(axis=0) / room.max(axis=0))
    is_full = fills.max() > 1 or not (rules.inventory.apart or rules.inventory.rules)
    return Stop("limit", limit=int(fills.argmax())) if is_full else Stop("rule")


def _climbed(goal: Goal) -> Found:
    """The plans of the climb that saves most, and of those the one with the fewest moves."""
    try:
        start = reference(goal.cluster.rules, goal.aim.strain, goal.terms.settings.max_moves)
    except NoWayError as error:
        return [], _hindrance(goal, error.obstacle)
    costly = bool(goal.cluster.costs.any())
    ways = [Way(), Way(large=True)] if costly else [Way()]
    found: list[Found] = []
    unfit: list[Found] = []
    for way in ways:
        climb = Climb(goal, start, way)
        climb.run()
        found.append((climb.plans, climb.stop))
        if climb.unfit:
            unfit.append(([climb.unfit], climb.stop))
        if climb.at_least and not costly:
            break
        others = (way._replace(**{change: True}) for change in _other_ways(climb.stop, goal.terms.failover))
        ways += [other for other in others if other not in ways]

    def merit(one: Found) -> tuple[int, ...]:
        plans, _ = one
        return (*goal.cluster.saving(plans[-1]), -goal.rules.moves(plans[-1].action)) if plans else (-1,)

    plans, stop = max(found, key=merit)
    if not plans and unfit:
        return unfit[0]  # its test will say in which condition the hosts fall short, and by how much
    if plans and (costly or (goal.limited and stop.reason != "load")):
        plans = Leaps(goal, start, plans).plans
    return plans, stop


def _of_candidate(goal: Goal, action: Array) -> Found:
    freed = goal.rules.can_go(action)
    if not freed.any() and not goal.rules.moves(action):
        return [], Stop("candidate")
    plan = goal.with_restarts(action, freed)
    return ([], plan) if isinstance(plan, Stop) else ([plan], Stop("candidate"))


def _emptied(cluster: Cluster) -> Found:
    rules = cluster.rules
    spare = np.flatnonzero(rules.can_go(rules.homes)).tolist()
    spare.sort(key=lambda host: (not rules.drained[host], -cluster.costs[host]))
    freed = sorted(spare[: max(rules.hosts - cluster.fewest, 0)])
    lawful = freed and set(cluster.inventory.drained) <= set(freed)
    return [Plan(rules.homes, tuple(freed), [])] if lawful else [], Stop("kept")


def _planned(goal: Goal, today: Plan | None) -> Found:
    if goal.cluster.candidate is not None:
        return _of_candidate(goal, np.array(goal.cluster.candidate))
    plans, stop = _climbed(goal)
    # An idle rung shows that the hosts are enough. That alone is not worth waiting for later loads.
    if today and not (plans or goal.asked or goal.terms.ahead or goal.obstacle(today)):
        plans = [today]
    return plans, stop


def ladder_of(cluster: Cluster, terms: Terms, loads: Loads) -> Ladder:
    learning = Conditions(cluster, terms, loads)
    oversize = learning.oversize()
    rules = cluster.rules
    today = None
    if cluster.vms:
        goal = Goal(cluster, terms, loads.newest(terms.settings.search_scenes), oversize)
        today = None if rules.drained.any() else goal.plan_for(rules.homes, rules.drained)
        plans, stop = _planned(goal, today)
        least = goal.least
    else:
        plans, stop = _emptied(cluster)
        least = least_hosts(cluster, terms.failover)
    rungs = []
    for plan in thinned(plans, MOST_RUNGS):
        moves = careful_order(rules, plan.action, goal.aim.strain) if cluster.vms else ()
        if moves is not None:
            steps = tuple((cluster.vms[vm], cluster.hosts[host]) for vm, host in moves)
            losses = renumbered(plan.losses, cluster.hosts)
            rungs.append(
                Rung(steps, cluster.in_fleet(plan.freed), losses, fitted_stake(learning, plan, oversize))
            )
        elif plan is plans[-1]:
            stop = Stop("rule")
    host = None if stop.host is None else cluster.hosts[stop.host]
    stop = Stop(stop.reason, host, stop.limit, cluster.in_fleet(stop.lost))
    restarts = None if today is None else renumbered(today.losses, cluster.hosts)
    return Ladder(cluster.name, tuple(cluster.vms[vm] for vm in oversize), rungs, stop, least, restarts)
