"""Global96: many decreasing orders, half packed first fit and half where most slack is left."""

import numpy as np

from cara_audit.engine.kernel import Array, kernel
from cara_audit.engine.placement.actions import Action, canonical
from cara_audit.engine.placement.feasibility import (
    Demand,
    Problem,
    decreasing,
    first_fit,
    slackest,
    solo_pressures,
)
from cara_audit.engine.placement.model import CAPACITY
from cara_audit.engine.scenes.stream import Stream

_JITTER = 0.2


@kernel
def _slackest_fit(demand: Demand, order: Array, hosts: int) -> Array:
    """Each VM goes where it leaves most slack; an empty result if it fits nowhere."""
    vms = len(order)
    members, counts = np.empty((hosts, vms), np.int64), np.zeros(hosts, np.int64)
    means, action = np.empty(demand.mean.shape[1], np.int64), np.empty(vms, np.int64)
    for vm in order:
        host, after = slackest(demand, members, counts, hosts, vm, means)
        if after > CAPACITY and counts[host]:
            return action[:0]
        members[host, counts[host]], action[vm] = vm, host
        counts[host] += 1
    return action


def global96(problem: Problem, orders: int, key: bytes) -> list[Action]:
    demand, stream = problem.demand, Stream(key)
    solo = solo_pressures(demand)
    fixed = [solo, demand.mean.max(axis=1), demand.mean.sum(axis=1), demand.variances]
    outputs = []
    for index in range(orders):
        noise = stream.words(len(solo)) / 65536 - 0.5
        order = decreasing(fixed[index // 2] if index // 2 < len(fixed) else solo * (1 + _JITTER * noise))
        action = _slackest_fit(demand, order, problem.target) if index % 2 else first_fit(demand, order)
        if len(action) and action.max() + 1 == problem.target:
            outputs.append(canonical(action.tolist()))
    return outputs
