"""Recomposition of alike, unnamed hosts on the scenes themselves, whose tails a Gaussian model misses.

Steepest descent on the sum of (host load - knee)^2 above a knee, by relocations and swaps that keep
the placement valid.
"""

from typing import NamedTuple

import numpy as np

from cara_audit.engine.kernel import Array, helper, kernel, word
from cara_audit.engine.placement.actions import Action, as_array, canonical
from cara_audit.engine.placement.feasibility import Demand, Problem, group, pressure, pressures, within

_BITS = 12
_MAX_COLUMNS = 2048


class _State(NamedTuple):
    series: Array  # [vm + 1, column]; the last row, index -1, is no VM
    sums: Array  # [host, column], less the knee
    costs: Array
    members: Array  # the last row holds a trial host
    counts: Array
    action: Array
    pressures: Array
    budget: Array  # one count: trials left
    demand: Demand
    allowance: Array
    means: Array


@helper
def _cost(sums: Array, series: Array, host: int, leaving: int, arriving: int) -> int:
    total = 0
    for k in range(sums.shape[1]):
        over = max(np.int32(sums[host, k] - series[leaving, k] + series[arriving, k]), np.int32(0))
        total += int(over) * int(over)
    return total


@helper
def _pressure_after(state: _State, host: int, leaving: int, arriving: int) -> float:
    members, spare, size = state.members, len(state.counts), 0
    for k in range(state.counts[host] + 1):
        vm = members[host, k] if k < state.counts[host] else arriving
        if vm >= 0 and vm != leaving:
            members[spare, size] = vm
            size += 1
    return pressure(state.demand, members, spare, size, state.means) if size else -1.0


@helper
def _allowed(state: _State, a: int, b: int, x: int, y: int) -> bool:
    before = state.pressures[a], state.pressures[b]
    state.pressures[a], state.pressures[b] = _pressure_after(state, a, x, y), _pressure_after(state, b, y, x)
    allowed = min(state.pressures[a], state.pressures[b]) >= 0 and within(state.pressures, state.allowance)
    state.pressures[a], state.pressures[b] = before
    return allowed


@helper
def _best_step(state: _State, a: int, b: int, steps: Array) -> None:
    """steps[a, b] = (gain, x, y) of the best allowed step between two hosts."""
    sums, series, before = state.sums, state.series, state.costs[a] + state.costs[b]
    steps[a, b, 0] = 0
    for i in range(-1, state.counts[a] if before and state.budget[0] > 0 else -1):
        x = state.members[a, i] if i >= 0 else -1
        for j in range(-1, state.counts[b]):
            y = state.members[b, j] if j >= 0 else -1
            state.budget[0] -= 1
            gain = before - _cost(sums, series, a, x, y)
            if gain > 0:
                gain -= _cost(sums, series, b, y, x)
                if gain > steps[a, b, 0] and _allowed(state, a, b, x, y):
                    steps[a, b, 0], steps[a, b, 1], steps[a, b, 2] = gain, x, y


@helper
def _take(state: _State, a: int, b: int, x: int, y: int) -> None:
    for host, leaving, arriving in ((a, x, y), (b, y, x)):
        state.pressures[host] = _pressure_after(state, host, leaving, arriving)
        state.costs[host] = _cost(state.sums, state.series, host, leaving, arriving)
        for k in range(state.sums.shape[1]):
            state.sums[host, k] += state.series[arriving, k] - state.series[leaving, k]
        if arriving >= 0:
            state.action[arriving] = host
    group(state.action, state.members, state.counts)


@kernel
def _descend(state: _State) -> None:
    hosts = len(state.counts)
    steps, stale = np.zeros((hosts, hosts, 3), np.int64), np.zeros(hosts, np.int64)
    first = True
    while True:
        a = b = word(0)
        for p in range(hosts):
            for q in range(p + 1, hosts):
                if first or stale[p] or stale[q]:
                    _best_step(state, p, q, steps)
                if steps[p, q, 0] > steps[a, b, 0]:
                    a, b = p, q
        if a == b:
            return
        first = False
        for host in range(hosts):
            stale[host] = 0
        if _allowed(state, a, b, steps[a, b, 1], steps[a, b, 2]):
            _take(state, a, b, steps[a, b, 1], steps[a, b, 2])
            stale[a] = stale[b] = 1
        else:
            _best_step(state, a, b, steps)


def unnamed_descent(
    problem: Problem, start: Action, loads: Array, grid: int, knee: float, budget: int
) -> Action:
    """A valid placement reached from the valid `start`, using at most about `budget` trials."""
    vms, horizon, _ = loads.shape
    columns = loads.reshape(vms, -1)[:, :: -(-loads[0].size // _MAX_COLUMNS)]
    series = np.zeros((vms + 1, columns.shape[1]), np.int32)
    series[:vms] = np.minimum(columns >> (grid - _BITS), 2 << _BITS)
    action, hosts = as_array(start), problem.target
    sums = np.full((hosts, series.shape[1]), -int(knee * (1 << _BITS)), np.int32)
    np.add.at(sums, action, series[:vms])
    members, counts = np.zeros((hosts + 1, vms), np.int64), np.zeros(hosts, np.int64)
    group(action, members, counts)
    state = _State(
        series=series,
        sums=sums,
        costs=(np.maximum(sums, 0).astype(np.int64) ** 2).sum(axis=1),
        members=members,
        counts=counts,
        action=action,
        pressures=pressures(problem.demand, start),
        budget=np.array([budget], np.int64),
        demand=problem.demand,
        allowance=problem.allowance,
        means=np.zeros(horizon, np.int64),
    )
    _descend(state)
    return canonical(action.tolist())
