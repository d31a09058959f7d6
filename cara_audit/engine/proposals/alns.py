"""Adaptive large-neighbourhood search: destroy and repair, drawing operators by their recent success."""

import numpy as np

from cara_audit.engine.kernel import Array, helper, kernel, word
from cara_audit.engine.proposals.packing import Packing, draw, host_cost, load, remember, store

_RANDOM_VMS, _COSTLY_HOSTS, _WHOLE_HOSTS = range(3)
_GREEDY, _REGRET = range(2)
_MOST_REMOVED = 10
_REACTION = 0.05
_NEW_BEST, _BETTER, _ACCEPTED, _REJECTED = 8.0, 4.0, 1.0, 0.2
_DEVIATION = 0.01  # record-to-record travel: how far above the best a placement may be at first


@helper
def _roulette(random: Array, weights: Array) -> int:
    total = 0.0
    for weight in weights:
        total += weight
    point = total * draw(random, word(1 << 30)) / (1 << 30)
    for k in range(len(weights)):
        point -= weights[k]
        if point < 0:
            return k
    return len(weights) - 1


@helper
def _destroy(packing: Packing, operator: int, removed: Array) -> int:
    counts, random = packing.counts, packing.random
    wanted, taken, host = min(3 + draw(random, word(_MOST_REMOVED - 2)), len(removed)), 0, -1
    while taken < wanted:
        if operator != _WHOLE_HOSTS or host < 0 or counts[host] == 0:
            costly = operator == _COSTLY_HOSTS or (operator == _WHOLE_HOSTS and host < 0)
            host = _roulette(random, packing.costs) if costly else draw(random, len(counts))
            while counts[host] == 0:
                host = (host + 1) % len(counts)
        k = draw(random, counts[host])
        removed[taken] = packing.members[host, k]
        counts[host] -= 1
        packing.members[host, k] = packing.members[host, counts[host]]
        packing.costs[host] = host_cost(packing, host, counts[host])
        taken += 1
    return taken


@helper
def _repair(packing: Packing, operator: int, removed: Array, count: int, after: Array) -> None:
    """Insert each VM where it costs least: in the order removed, or the one that regrets waiting most."""
    members, counts, costs = packing.members, packing.counts, packing.costs
    changed = -1
    while count:
        pick, place, urgency = 0, 0, -np.inf
        for k in range(count if operator == _REGRET else 1):
            best, least, second = 0, np.inf, np.inf
            for host in range(len(counts)):
                if operator == _GREEDY or changed < 0 or changed == host:
                    members[host, counts[host]] = removed[k]
                    after[k, host] = host_cost(packing, host, counts[host] + 1)
                rise = after[k, host] - costs[host]
                if rise < least:
                    best, least, second = host, rise, least
                elif rise < second:
                    second = rise
            if second - least > urgency:
                pick, place, urgency = k, best, second - least
        members[place, counts[place]] = removed[pick]
        counts[place] += 1
        costs[place], changed = after[pick, place], place
        count -= 1
        removed[pick] = removed[count]
        for host in range(len(counts)):
            after[pick, host] = after[count, host]


@kernel
def alns(packing: Packing, current: Array, elite: Array, costs: Array) -> None:
    """Remembers the cheapest placements found."""
    destroyers, repairers = np.ones(3), np.ones(2)
    removed = np.empty(min(_MOST_REMOVED, len(current)), np.int64)
    after, trial = np.empty((len(removed), len(packing.counts))), np.empty(len(current), np.int64)
    budget = packing.budget[0]
    load(packing, current)
    best = now = store(packing, trial)
    while packing.budget[0] > 0:
        destroyer, repairer = _roulette(packing.random, destroyers), _roulette(packing.random, repairers)
        _repair(packing, repairer, removed, _destroy(packing, destroyer, removed), after)
        cost = store(packing, trial)
        remember(elite, costs, trial, cost)
        reward = _REJECTED
        if cost < now or cost < best * (1 + _DEVIATION * packing.budget[0] / budget):
            if cost < now:
                reward = _NEW_BEST if cost < best else _BETTER
            elif cost > now:
                reward = _ACCEPTED
            now = store(packing, current)
            best = min(best, now)
        else:
            load(packing, current)
        destroyers[destroyer] += _REACTION * (reward - destroyers[destroyer])
        repairers[repairer] += _REACTION * (reward - repairers[repairer])
