"""Verified evacuation: empty one donor host, then swap VMs until every host is feasible."""

import numpy as np

from cara_audit.engine.kernel import Array, kernel
from cara_audit.engine.placement.actions import Action, as_array, canonical, host_count
from cara_audit.engine.placement.feasibility import (
    Demand,
    Problem,
    decreasing,
    group,
    slackest,
    solo_pressures,
)
from cara_audit.engine.proposals.packing import descend, load, new_packing, store

MAX_DONORS = 64


@kernel
def _spread(demand: Demand, action: Array, order: Array, hosts: int) -> None:
    """Give each VM of the extra, last host to the host that it leaves under least pressure."""
    members, counts = np.empty((hosts + 1, len(action)), np.int64), np.empty(hosts + 1, np.int64)
    means = np.empty(demand.mean.shape[1], np.int64)
    group(action, members, counts)
    for vm in order:
        if action[vm] == hosts:
            host = slackest(demand, members, counts, hosts, vm, means)[0]
            members[host, counts[host]], action[vm] = vm, host
            counts[host] += 1


def donors(problem: Problem) -> list[int]:
    """The reference's hosts, least loaded first."""
    totals = np.zeros(host_count(problem.reference), np.int64)
    np.add.at(totals, list(problem.reference), problem.demand.mean.sum(axis=1))
    return list(np.argsort(totals, kind="stable")[:MAX_DONORS].tolist())


def emptied(problem: Problem, donor: int) -> Array:
    """The reference on the target's number of hosts, feasible or not."""
    action = as_array(problem.reference)
    if host_count(problem.reference) > problem.target:
        action = np.where(action == donor, problem.target, action - (action > donor))
        _spread(problem.demand, action, decreasing(solo_pressures(problem.demand)), problem.target)
    return action


def evacuation(problem: Problem, budget: int) -> list[Action]:
    outputs = []
    for donor in donors(problem):
        action = emptied(problem, donor)
        packing = new_packing(problem.demand, problem.target, budget, 0, risk=False)
        load(packing, action)
        descend(packing, False)
        store(packing, action)
        outputs.append(canonical(action.tolist()))
    return outputs
