"""Iterated local search: descend by relocations, swaps and bounded exchanges, kick, and keep the better."""

import numpy as np

from cara_audit.engine.kernel import Array, kernel, word
from cara_audit.engine.proposals.packing import Packing, descend, draw, exchange, load, remember, store

_KICK = 2
_WIDE_EVERY = 4


@kernel
def ils(packing: Packing, current: Array, elite: Array, costs: Array) -> None:
    """Remembers the cheapest local optima found."""
    hosts, counts, none = len(packing.counts), packing.counts, word(-1)
    trial, best, rounds = np.empty(len(current), np.int64), np.inf, 0
    load(packing, current)
    while packing.budget[0] > 0:
        descend(packing, rounds % _WIDE_EVERY == 1)
        cost = store(packing, trial)
        remember(elite, costs, trial, cost)
        if cost < best:
            best = store(packing, current)
        else:
            load(packing, current)
        if hosts < 2:
            return
        rounds += 1
        for host in range(hosts):
            packing.dirty[host] = rounds == 1  # the first local optimum is searched once more, widely
        for _ in range(_KICK if rounds > 1 else 0):
            a = draw(packing.random, hosts)
            b = (a + 1 + draw(packing.random, hosts - 1)) % hosts
            packing.budget[0] -= 1
            if counts[a] and counts[b]:
                i = draw(packing.random, counts[a])
                exchange(packing, a, i, none, b, draw(packing.random, counts[b]), none)
