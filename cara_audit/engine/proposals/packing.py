"""What the heuristics share: a placement under edit, the cost of a host, and two-host descent."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import gmpy2
import numpy as np

from cara_audit.engine.kernel import Array, helper, kernel, word
from cara_audit.engine.placement.actions import Action, canonical
from cara_audit.engine.placement.feasibility import Demand, group, moments
from cara_audit.engine.placement.model import CAPACITY

_STEPS = 32  # entries of the tail table to a standard deviation
_REACH = 8
_PENALTY = 100.0  # for each capacity of pressure too much; it outweighs any risk
_PROGRESS = 1e-9


class Packing(NamedTuple):
    """A placement under edit. The last two rows of `members` hold trial hosts."""

    demand: Demand
    tail: Array  # the normal tail; empty when only feasibility counts
    members: Array
    counts: Array
    costs: Array
    dirty: Array  # hosts changed since they were last tried against all others
    means: Array
    budget: Array  # one count: host evaluations left
    random: Array  # one word of SplitMix64 state


@functools.cache
def _tail() -> Array:
    with gmpy2.ieee(64):
        points = range(-_REACH * _STEPS, _REACH * _STEPS + 2)
        return np.array([float(gmpy2.erfc(k / _STEPS / math.sqrt(2))) / 2 for k in points])


def new_packing(demand: Demand, hosts: int, budget: int, seed: int, risk: bool = True) -> Packing:
    vms, horizon = demand.mean.shape
    return Packing(
        demand=demand,
        tail=_tail() if risk else np.empty(0),
        members=np.zeros((hosts + 2, vms), np.int64),
        counts=np.zeros(hosts, np.int64),
        costs=np.zeros(hosts),
        dirty=np.ones(hosts, np.int64),
        means=np.zeros(horizon, np.int64),
        budget=np.array([budget], np.int64),
        random=np.array([seed], np.uint64),
    )


@helper
def draw(random: Array, limit: int) -> int:
    """A number below `limit`, by SplitMix64."""
    random[0] += np.uint64(0x9E3779B97F4A7C15)
    x = random[0]
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word((x ^ (x >> np.uint64(31))) >> np.uint64(1)) % limit


@helper
def host_cost(packing: Packing, row: int, count: int) -> float:
    """The model's expected number of overloaded times, plus a penalty for being infeasible or empty."""
    packing.budget[0] -= 1
    demand, tail, means = packing.demand, packing.tail, packing.means
    peak, variance = moments(demand, packing.members, row, count, means)
    deviation = math.sqrt(max(variance, 1))
    cost = _PENALTY * (max(peak + demand.z * deviation - CAPACITY, 0.0) / CAPACITY)
    cost += _PENALTY * (max(count - demand.host_size, 0) + (count == 0))
    if len(tail):
        per_load = _STEPS / deviation
        for t in range(len(means)):
            x = min(max((CAPACITY - means[t]) * per_load + _REACH * _STEPS, 0.0), 2.0 * _REACH * _STEPS)
            k = np.uint32(x)
            cost += tail[k] + (x - k) * (tail[k + np.uint32(1)] - tail[k])
    return cost


@kernel
def load(packing: Packing, action: Array) -> None:
    group(action, packing.members, packing.counts)
    for host in range(len(packing.counts)):
        packing.costs[host] = host_cost(packing, host, packing.counts[host])


@kernel
def store(packing: Packing, action: Array) -> float:
    """Write the placement into `action` and return its cost."""
    total = 0.0
    for host in range(len(packing.counts)):
        total += packing.costs[host]
        for k in range(packing.counts[host]):
            action[packing.members[host, k]] = host
    return total


@helper
def _trial(
    members: Array, row: int, host: int, count: int, i: int, j: int, other: int, p: int, q: int
) -> int:
    """members[row] = `host` without its positions i and j, with positions p and q of `other`; -1 is none."""
    size = 0
    for k in range(count):
        if k != i and k != j:
            members[row, size] = members[host, k]
            size += 1
    for k in (p, q):
        if k >= 0:
            members[row, size] = members[other, k]
            size += 1
    return size


@helper
def exchange(packing: Packing, a: int, i: int, j: int, b: int, p: int, q: int) -> None:
    """Send positions i and j of host a to b, and positions p and q of b to a."""
    members, counts, spare = packing.members, packing.counts, len(packing.counts)
    size_a = _trial(members, spare, a, counts[a], i, j, b, p, q)
    size_b = _trial(members, spare + 1, b, counts[b], p, q, a, i, j)
    for host, row, size in ((a, spare, size_a), (b, spare + 1, size_b)):
        for k in range(size):
            members[host, k] = members[row, k]
        counts[host], packing.dirty[host] = size, 1
        packing.costs[host] = host_cost(packing, host, size)


@helper
def _improve_pair(packing: Packing, a: int, b: int, wide: bool) -> bool:
    """Make the best relocation or swap between two hosts; if `wide`, of up to two VMs each way."""
    members, counts, spare = packing.members, packing.counts, len(packing.counts)
    none = word(-1)
    best, move = packing.costs[a] + packing.costs[b] - _PROGRESS, (none, none, none, none)
    for i in range(-1, counts[a]):
        for j in range(-1, max(i, 0) if wide else 0):
            for p in range(-1, counts[b] if packing.budget[0] > 0 else -1):
                for q in range(-1, max(p, 0) if wide else 0):
                    # The host that grows is the likelier to rule the move out, so it goes first.
                    if (i >= 0) + (j >= 0) > (p >= 0) + (q >= 0):
                        one, two = (b, p, q), (a, i, j)
                    else:
                        one, two = (a, i, j), (b, p, q)
                    cost = 0.0
                    for _ in range(2):
                        size = _trial(
                            members, spare, one[0], counts[one[0]], one[1], one[2], two[0], two[1], two[2]
                        )
                        cost += host_cost(packing, spare, size)
                        if cost >= best:
                            break
                        one, two = two, one
                    if cost < best:
                        best, move = cost, (i, j, p, q)
    if max(move[0], move[2]) < 0:
        return False
    exchange(packing, a, move[0], move[1], b, move[2], move[3])
    return True


@kernel
def descend(packing: Packing, wide: bool) -> None:
    """Improve pairs of hosts, one of them dirty, until none improves or the budget ends."""
    hosts, busy = len(packing.counts), True
    while busy and packing.budget[0] > 0:
        busy = False
        for a in range(hosts):
            if packing.dirty[a]:
                packing.dirty[a] = 0
                for b in range(hosts):
                    if b != a and packing.costs[a] + packing.costs[b] > _PROGRESS:
                        busy |= _improve_pair(packing, a, b, wide)


@helper
def remember(elite: Array, costs: Array, action: Array, cost: float) -> None:
    """Keep `action` among the cheapest placements seen, unless one of equal cost is there."""
    worst = 0
    for k in range(len(costs)):
        if abs(costs[k] - cost) <= _PROGRESS:
            return
        if costs[k] > costs[worst]:
            worst = k
    if cost < costs[worst]:
        costs[worst] = cost
        for vm in range(len(action)):
            elite[worst, vm] = action[vm]


def best_found(
    search: Callable[..., None], demand: Demand, start: Array, budget: int, seed: int, keep: int
) -> list[Action]:
    """The `keep` cheapest placements that `ils` or `alns` comes across."""
    elite, costs = np.zeros((keep, len(start)), np.int64), np.full(keep, np.inf)
    search(new_packing(demand, int(start.max()) + 1, budget, seed), start.copy(), elite, costs)
    return [canonical(row) for row in elite[costs < np.inf].tolist()]
