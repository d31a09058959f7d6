"""Which way each cluster climbs, and which of its plans become rungs."""

import dataclasses
import heapq
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.ladder.climb import Climb, Way
from cara_audit.engine.ladder.cluster import Plan
from cara_audit.engine.ladder.entries import Stop
from cara_audit.engine.ladder.goal import Goal
from cara_audit.engine.ladder.leaps import Leaps
from cara_audit.engine.placement.necessary import NoWayError, Obstacle, reference

_MOST_RUNGS = 64
# Half of what an entry may hold, in brackets and in commas.
_MOST_LISTS = 2**19
_MOST_ITEMS = 2**22
_MOST_WORK = 2**36  # half of the loads that a verifier will add up


@dataclass(frozen=True)
class Found:
    """A cluster's plans, with the VMs that each moves. The first is `needed` if the cluster is asked."""

    plans: list[Plan]
    moves: list[int]
    stop: Stop
    needed: bool = False

    def only(self, positions: list[int], stop: Stop) -> "Found":
        plans = [self.plans[k] for k in positions]
        return Found(plans, [self.moves[k] for k in positions], stop, self.needed)


def _other_ways(way: Way, stop: Stop, failover: bool) -> list[Way]:
    """What may get past the obstacle that ended a climb."""
    changes = []
    if stop.lost or (failover and stop.reason in ("limit", "memory")):
        changes.append("spares")
    if stop.reason in ("limit", "memory", "failover", "rule", "moves"):
        changes.append("snug")
    if stop.reason == "moves":
        changes.append("frugal")
    return [dataclasses.replace(way, **{change: True}) for change in changes]


def _found(goal: Goal, plans: list[Plan], stop: Stop) -> Found:
    return Found(plans, [goal.rules.moves(plan.action) for plan in plans], stop, goal.asked)


def _merit(goal: Goal, found: Found) -> tuple[int, ...]:
    return (*goal.cluster.saving(found.plans[-1]), -found.moves[-1]) if found.plans else (-1,)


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


def best_climb(goal: Goal) -> Found:
    """The climb that saves most, and of those the one with the fewest moves."""
    try:
        start = reference(goal.cluster.rules, goal.aim.strain, goal.terms.settings.max_moves)
    except NoWayError as error:
        return Found([], [], _hindrance(goal, error.obstacle))
    costly = bool(goal.cluster.costs.any())
    ways = [Way(), Way(large=True)] if costly else [Way()]
    best = unfit = None
    for way in ways:
        climb = Climb(goal, start, way)
        climb.run()
        found = _found(goal, climb.plans, climb.stop)
        if best is None or _merit(goal, found) > _merit(goal, best):
            best = found
        unfit = unfit or (climb.unfit and _found(goal, [climb.unfit], climb.stop))
        ways += [other for other in _other_ways(way, climb.stop, goal.terms.failover) if other not in ways]
    assert best is not None
    if not best.plans:
        return unfit or best  # its test will say in which condition the hosts fall short, and by how much
    if costly or (goal.limited and best.stop.reason != "load"):
        return _found(goal, Leaps(goal, start, best.plans).plans, best.stop)
    return best


def of_candidate(goal: Goal, action: Array) -> Found:
    freed = goal.rules.can_go(action)
    if not freed.any() and not goal.rules.moves(action):
        return Found([], [], Stop("candidate"))
    plan = goal.with_restarts(action, freed)
    return Found([], [], plan) if isinstance(plan, Stop) else _found(goal, [plan], Stop("candidate"))


class _Offer(NamedTuple):
    """To lengthen a ladder. The least is taken first."""

    optional: bool
    moves_per_host: float
    rungs_so_far: int
    cluster: int
    length: int
    moves: int


def _offers(found: Found, cluster: int, have: int) -> Iterator[_Offer]:
    costs = [0, *itertools.accumulate(found.moves, max)]
    freed = [0, *(len(plan.freed) for plan in found.plans)]
    for length in range(have + 1, len(costs)):
        moves = costs[length] - costs[have]
        price = moves / max(freed[length] - freed[have], 1)
        yield _Offer(not (found.needed and length == 1), price, have, cluster, length, moves)


def within_moves(every: list[Found], max_moves: int) -> list[Found]:
    """Cut the ladders so that their greatest moves sum to no more."""
    lengths = [0] * len(every)
    offers = sorted(offer for cluster, found in enumerate(every) for offer in _offers(found, cluster, 0))
    while offers:
        offer = heapq.heappop(offers)
        if offer.rungs_so_far == lengths[offer.cluster] and offer.moves <= max_moves:
            lengths[offer.cluster] = offer.length
            max_moves -= offer.moves
            for further in _offers(every[offer.cluster], offer.cluster, offer.length):
                heapq.heappush(offers, further)
    return [
        found if length == len(found.plans) else found.only(list(range(length)), Stop("moves"))
        for found, length in zip(every, lengths, strict=True)
    ]


def _thinned(found: Found, most: int) -> Found:
    """The last and the first, and ever more towards the last, since that is where testing tends to stop."""
    last = len(found.plans) - 1
    spare = len(found.plans) - most
    if spare <= 0:
        return found
    gaps = max(most - 1, 1)
    return found.only([last - k - spare * k * k // gaps**2 for k in reversed(range(most))], found.stop)


def within_size(every: list[Found], steps: int) -> list[Found]:
    """As many rungs as one entry can hold, and a verifier can replay on this many loads of each VM."""
    for most in range(_MOST_RUNGS, 0, -1):
        kept = [_thinned(found, most) for found in every]
        moves = 2 * sum(sum(found.moves) for found in kept)  # a VM may stop on its way
        losses = [loss for found in kept for plan in found.plans for loss in plan.losses]
        items = sum(len(loss.lost) + len(loss.hosts) for loss in losses)
        work = (
            sum(len(plan.action) + 16 for found in kept for plan in found.plans) + items + 16 * len(losses)
        ) * steps
        if moves + 3 * len(losses) <= _MOST_LISTS and 2 * moves + items <= _MOST_ITEMS and work <= _MOST_WORK:
            break
    return kept
