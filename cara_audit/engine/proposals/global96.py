"""Global96: many decreasing orders, half packed first fit and half into the slackest of the target's hosts."""

import numpy as np

from cara_audit.engine.actions import Action, canonical
from cara_audit.engine.feasibility import Demand, Problem, decreasing, first_fit, pressure, solo_pressures
from cara_audit.engine.kernel import Array, kernel
from cara_audit.engine.model import CAPACITY
from cara_audit.engine.stream import Stream

_JITTER = 0.2


@kernel
def _slackest_fit(demand: Demand, order: Array, hosts: int) -> Array:
    """Each VM goes to the host under least pressure that stays feasible; an empty result if there is none."""
    vms = len(order)
    members, counts = np.empty((hosts, vms), np.int64), np.zeros(hosts, np.int64)
    means, action, current = (
        np.empty(demand.mean.shape[1], np.int64),
        np.empty(vms, np.int64),
        np.zeros(hosts),
    )
    for vm in order:
        best, best_after = -1, 0.0
        for host in range(hosts):
            if best < 0 or current[host] < current[best]:
                members[host, counts[host]] = vm
                after = pressure(demand, members, host, counts[host] + 1, means)
                if after <= CAPACITY or counts[host] == 0:
                    best, best_after = host, after
        if best < 0:
            return action[:0]
        counts[best] += 1
        current[best], action[vm] = best_after, best
    return action


def global96(problem: Problem, orders: int, key: bytes) -> list[Action]:
    demand, stream = problem.demand, Stream(key)
    solo = solo_pressures(demand)
    fixed = [solo, demand.mean.max(axis=1), demand.mean.sum(axis=1), np.diagonal(demand.covariance)]
    outputs = []
    for index in range(orders):
        noise = stream.words(len(solo)) / 65536 - 0.5
        order = decreasing(fixed[index // 2] if index // 2 < len(fixed) else solo * (1 + _JITTER * noise))
        action = _slackest_fit(demand, order, problem.target) if index % 2 else first_fit(demand, order)
        if len(action) and action.max() + 1 == problem.target:
            outputs.append(canonical(action.tolist()))
    return outputs
