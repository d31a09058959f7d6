"""Which hosts the model finds feasible, the structural placement, and which actions are valid."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cara_audit.engine.kernel import Array, helper, kernel
from cara_audit.engine.placement.actions import Action, as_array, canonical, host_count
from cara_audit.engine.placement.model import CAPACITY, Model
from cara_audit.engine.placement.rules import Rules
from cara_audit.protocol.fleet import GRID
from cara_audit.protocol.settings import Settings


class Demand(NamedTuple):
    """The model as kernels take it."""

    mean: Array
    covariance: Array  # [vm, vm]; with no factors it has one row, its diagonal
    z: float
    host_size: int

    @property
    def variances(self) -> Array:
        return np.diagonal(self.covariance) if len(self.covariance) > 1 else np.asarray(self.covariance[0])


def demand_of(model: Model, settings: Settings) -> Demand:
    covariance = model.covariance(float(settings.shrinkage))
    return Demand(model.mean, covariance, float(settings.z), settings.max_vms_per_host or len(model.mean))


@helper
def pressure_of(demand: Demand, peak: int, variance: int, count: int) -> float:
    """peak + z * sd, or infinity for a host with too many VMs."""
    return peak + demand.z * math.sqrt(max(variance, 0)) if count <= demand.host_size else math.inf


@helper
def moments(demand: Demand, members: Array, host: int, count: int, means: Array) -> tuple[int, int]:
    """Peak mean and variance of members[host, :count], leaving the mean at each time in `means`."""
    mean, covariance = demand.mean, demand.covariance
    for t in range(len(means)):
        means[t] = 0
    variance = 0
    dense = len(covariance) > 1
    for k in range(count):
        vm = members[host, k]
        for t in range(len(means)):
            means[t] += mean[vm, t]
        variance += covariance[vm if dense else 0, vm]
        for other in range(k if dense else 0):
            variance += 2 * covariance[vm, members[host, other]]
    peak = 0
    for t in range(len(means)):
        peak = max(peak, means[t])
    return peak, variance


@helper
def pressure(demand: Demand, members: Array, host: int, count: int, means: Array) -> float:
    peak, variance = moments(demand, members, host, count, means)
    return pressure_of(demand, peak, variance, count)


@helper
def slackest(
    demand: Demand, members: Array, counts: Array, hosts: int, vm: int, means: Array
) -> tuple[int, float]:
    """The host that would be under least pressure with `vm` added, and that pressure."""
    best, least = 0, math.inf
    for host in range(hosts):
        members[host, counts[host]] = vm
        after = pressure(demand, members, host, counts[host] + 1, means)
        if after < least:
            best, least = host, after
    return best, least


@kernel
def group(action: Array, members: Array, counts: Array) -> None:
    """List each host's VMs."""
    for host in range(len(counts)):
        counts[host] = 0
    for vm in range(len(action)):
        members[action[vm], counts[action[vm]]] = vm
        counts[action[vm]] += 1


@kernel
def grouped(action: Array, hosts: int) -> tuple[Array, Array]:
    """As `group`, in a table that is no wider than the fullest host needs."""
    counts = np.zeros(hosts, np.int64)
    most = 0
    for host in action:
        counts[host] += 1
        most = max(most, counts[host])
    members = np.empty((hosts, most), np.int64)
    group(action, members, counts)
    return members, counts


@kernel
def _pressures(demand: Demand, action: Array, hosts: int) -> Array:
    members, counts = grouped(action, hosts)
    means = np.empty(demand.mean.shape[1], np.int64)
    result = np.empty(hosts)
    for host in range(hosts):
        result[host] = pressure(demand, members, host, counts[host], means)
    return result


def pressures(demand: Demand, action: Action, weights: Array | None = None) -> Array:
    """Of each host. With unlike hosts, `weights` has the grid's unit over each one's capacity."""
    if weights is None:
        return _pressures(demand, as_array(action), host_count(action))
    return np.asarray(_pressures(demand, as_array(action), len(weights)) * weights)


def solo_pressures(demand: Demand) -> Array:
    return np.asarray(demand.mean.max(axis=1) + demand.z * np.sqrt(demand.variances))


def decreasing(values: Array) -> Array:
    return np.argsort(-values, kind="stable")


@kernel
def within(host_pressures: Array, allowance: Array) -> bool:
    """Whether the k-th worst infeasible host is no worse than allowance[k], for every k."""
    for value in host_pressures:
        if value > CAPACITY:
            worse = 0
            for other in host_pressures:
                worse += other >= value
            if worse > len(allowance) or value > allowance[worse - 1]:
                return False
    return True


@kernel
def first_fit(demand: Demand, order: Array) -> Array:
    vms = len(order)
    members, counts = np.empty((vms, min(vms, demand.host_size) + 1), np.int64), np.zeros(vms, np.int64)
    means, action = np.empty(demand.mean.shape[1], np.int64), np.empty(vms, np.int64)
    for vm in order:
        for host in range(vms):
            members[host, counts[host]] = vm
            if counts[host] == 0 or pressure(demand, members, host, counts[host] + 1, means) <= CAPACITY:
                counts[host] += 1
                action[vm] = host
                break
    return action


def structural(demand: Demand) -> Action:
    return canonical(first_fit(demand, decreasing(solo_pressures(demand))).tolist())


@dataclass(frozen=True)
class Problem:
    """Everything that decides whether an action is valid."""

    demand: Demand
    reference: Action
    target: int  # how many hosts an action has; with `rules`, how many there are
    max_moves: int | None = None  # only with `rules`
    rules: Rules | None = None
    by_model: bool = True  # whether an action may be no more infeasible than the reference

    @functools.cached_property
    def weights(self) -> Array:
        return 2**GRID / self.rules.capacities if self.rules else np.ones(self.target)

    def pressures(self, action: Action) -> Array:
        return pressures(self.demand, action, self.weights if self.rules else None)

    @functools.cached_property
    def allowance(self) -> Array:
        """The pressures of the reference's infeasible hosts, greatest first."""
        worst_first = -np.sort(-self.pressures(self.reference))
        return np.asarray(worst_first[worst_first > CAPACITY])

    def valid(self, action: Action) -> bool:
        if self.by_model and not within(self.pressures(action), self.allowance):
            return False
        if self.rules is None:
            return host_count(action) == self.target
        moves = self.rules.moves(action)
        return self.rules.kept_by(action) and moves <= (self.max_moves or moves)
