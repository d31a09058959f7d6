"""The paper's search, written plainly in NumPy: depth first, with the paper's bound at every node."""

import functools
import itertools
import math

import numpy as np
from scipy import stats

from cara_audit.engine.placement.actions import canonical

_BETS = np.arange(256)[:, None] / 256
_LOG_20 = math.log(20)


@functools.cache
def _j_margin(harmful, helpful, ratio):
    trials = ratio * (harmful + helpful)
    return -_LOG_20 - np.logaddexp.reduce(stats.binom.logpmf(np.arange(ratio * harmful + 1), trials, 0.5))


def plain_search(loads, demand, scale, seeds, incumbent, settings):
    """The top P actions, and the number of nodes visited."""
    loads, ratio = loads / scale.capacity, settings.ratio(loads.shape[2])
    mean, covariance = demand.mean / 2**20, demand.covariance / 2**40
    units = np.array(
        [[scale.hosts], [scale.hosts * scale.horizon], [scale.hosts * scale.horizon * scale.kappa]]
    )
    top, visited = [], 0

    def overload(vms):
        over = np.maximum(loads[vms].sum(axis=0) - 1, 0)
        steps = np.count_nonzero(over, axis=0)
        return np.array([steps > 0, steps, over.sum(axis=0)])

    def hosts_of(action):
        return [[vm for vm, host in enumerate(action) if host == k] for k in range(max(action) + 1)]

    def fits(vms, z):
        spread = z * math.sqrt(covariance[np.ix_(vms, vms)].sum()) if z else 0
        return len(vms) <= demand.host_size and mean[vms].sum(axis=0).max() + spread <= 1

    anchor = np.minimum(sum(map(overload, hosts_of(incumbent))) / units, 1)

    def visit(seed, pair, rest, freed, first, second):
        nonlocal top, visited
        visited += 1
        if not (fits(first, 0) and fits(second, 0)):
            return
        if not freed and not (second and fits(first, demand.z) and fits(second, demand.z)):
            return
        burdens = np.minimum((rest + overload(first) + overload(second)) / units, 1)
        gains, ours, theirs = anchor - burdens, burdens[0] > 0, anchor[0] > 0
        j = _j_margin(int((ours & ~theirs).sum()), int((theirs & ~ours).sum()), ratio)
        bound = sorted([j, *(ratio * 255 / 256 * np.maximum(gains, 0).sum(axis=1) - _LOG_20)])
        if len(top) == settings.prefix_size and bound < top[-1][0]:
            return
        if freed:
            visit(seed, pair, rest, freed[1:], [*first, freed[0]], second)
            visit(seed, pair, rest, freed[1:], first, [*second, freed[0]])
            return
        action = canonical(pair[vm in second] if host in pair else host for vm, host in enumerate(seed))
        if action != incumbent and all(action != known for _, known in top):
            plans = [np.log1p(_BETS * x).sum(axis=1).argmax() / 256 for x in gains]
            growth = [math.fsum(np.log1p(plan * x)) for plan, x in zip(plans, gains, strict=True)]
            top.append((sorted([j, *(ratio * value - _LOG_20 for value in growth)]), action))
            top = sorted(top, key=lambda entry: ([-m for m in entry[0]], entry[1]))[: settings.prefix_size]

    for seed in seeds:
        hosts = hosts_of(seed)
        each = [overload(vms) for vms in hosts]
        total = sum(each)
        for a, b in itertools.combinations(range(len(hosts)), 2):
            freed = sorted(hosts[a] + hosts[b])
            if len(freed) <= settings.block_size:
                visit(seed, (a, b), total - each[a] - each[b], freed[1:], freed[:1], [])
    return tuple(action for _, action in top), visited
