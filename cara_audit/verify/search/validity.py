"""Actions, pressures, moves, the reference, and what makes an action valid."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cara_audit.errors import UndecidedError

Action = tuple[int, ...]
FULL = float(2**20)  # the greatest feasible pressure


def canonical(labels: Iterable[int]) -> Action:
    numbers: dict[int, int] = {}
    return tuple(numbers.setdefault(label, len(numbers)) for label in labels)


def is_action(labels: Sequence[int], vms: int) -> bool:
    hosts = list(dict.fromkeys(labels))
    return len(labels) == vms and hosts == list(range(len(hosts)))


def host_count(action: Sequence[int]) -> int:
    return max(action) + 1


def greedy_labels(action: Action, placement: Action) -> list[int]:
    """The placement's host for each host of an action that has no more hosts than it.

    Both sides rank pairs alike, so the greedy matching is the only stable one, and proposals find it.
    """
    overlaps: list[Counter[int]] = [Counter() for _ in range(host_count(action))]
    for host, home in zip(action, placement, strict=True):
        overlaps[host][home] += 1
    wishes = [sorted((vms, -label) for label, vms in own.items()) for own in overlaps]  # best last
    holder: dict[int, int] = {}
    waiting = list(range(len(overlaps)))
    while waiting:
        host = waiting.pop()
        if wishes[host]:
            label = -wishes[host].pop()[1]
            rivals = sorted({host, holder.get(label, host)}, key=lambda h: (-overlaps[h][label], h))
            holder[label] = rivals[0]
            waiting += rivals[1:]
    labels = {host: label for label, host in holder.items()}
    spare = (label for label in range(host_count(placement)) if label not in holder)
    return [labels[host] if host in labels else next(spare) for host in range(len(overlaps))]


def greedy_moves(action: Action, placement: Action) -> int:
    labels = greedy_labels(action, placement)
    return sum(labels[host] != home for host, home in zip(action, placement, strict=True))


def fewest_moves(action: Action, placement: Action) -> int:
    """Moves under the best relabelling. The solver adds only small integers, so it is exact."""
    from scipy.optimize import linear_sum_assignment

    shared = np.zeros((host_count(action), host_count(placement)), np.int64)
    np.add.at(shared, (np.array(action), np.array(placement)), 1)
    return len(action) - int(shared[linear_sum_assignment(shared, maximize=True)].sum())


def covariance(variance: np.ndarray, factors: np.ndarray, shrinkage: float) -> np.ndarray:
    result = factors.T @ factors
    for row in result:
        row[:] = np.floor((1 - shrinkage) * row.astype(np.float64))
    np.fill_diagonal(result, variance)
    if sum(int(np.abs(row).sum()) for row in result) >= 2**62:
        raise UndecidedError("the model's covariances add up to more than 64 bits hold")
    return result


@dataclass(frozen=True)
class Model:
    mean: np.ndarray  # int64 [vm, time]
    covariance: np.ndarray  # int64 [vm, vm]
    z: float
    most_vms: int  # on a host; the number of VMs if there is no limit

    def pressure(self, peak: np.ndarray, variance: np.ndarray, vms: np.ndarray | int) -> np.ndarray:
        deviation = np.sqrt(np.maximum(variance, 0).astype(np.float64))
        return np.where(vms > self.most_vms, np.inf, peak.astype(np.float64) + self.z * deviation)

    @cached_property
    def heaviest_first(self) -> np.ndarray:
        """The VMs by decreasing pressure when alone."""
        alone = self.pressure(self.mean.max(axis=1), self.covariance.diagonal(), 1)
        return np.argsort(-alone, kind="stable")

    def pressures(self, actions: Sequence[Action]) -> list[np.ndarray]:
        """The pressure of each host of each action."""
        vms = len(self.mean)
        batch = max(1, 2**18 // (vms * max(vms, self.mean.shape[1])))
        result = []
        for start in range(0, len(actions), batch):
            labels = np.array(actions[start : start + batch], np.int16)
            members = np.argsort(labels, axis=1, kind="stable").ravel()  # by action, then host
            ends = np.cumsum(labels.max(axis=1).astype(np.int64) + 1)
            sizes = np.bincount((labels + np.append(0, ends[:-1])[:, None]).ravel())
            first = np.cumsum(sizes) - sizes
            # Pair each member with every member of its host.
            mates = np.repeat(sizes, sizes)
            offset = np.repeat(first, sizes) - (np.cumsum(mates) - mates)
            others = members[np.repeat(offset, mates) + np.arange(mates.sum())]
            pairs = self.covariance[np.repeat(members, mates), others]
            variance = np.add.reduceat(pairs, np.cumsum(sizes * sizes) - sizes * sizes)
            peak = np.add.reduceat(self.mean[members], first).max(axis=1)
            result += np.split(self.pressure(peak, variance, sizes), ends[:-1])
        return result

    def first_fit(self) -> Action:
        vms = len(self.mean)
        load = np.zeros_like(self.mean)
        variance, size = np.zeros(vms, np.int64), np.zeros(vms, np.int64)
        link = np.zeros((vms, vms), np.int64)  # each host's covariance with each VM
        labels, hosts = [0] * vms, 0
        for vm in self.heaviest_first.tolist():
            grown = variance[: hosts + 1] + 2 * link[: hosts + 1, vm] + self.covariance[vm, vm]
            peak = (load[: hosts + 1] + self.mean[vm]).max(axis=1)
            fits = self.pressure(peak, grown, size[: hosts + 1] + 1) <= FULL
            fits[hosts] = True  # a new host
            host = labels[vm] = int(fits.argmax())
            hosts = max(hosts, host + 1)
            load[host] += self.mean[vm]
            link[host] += self.covariance[vm]
            variance[host], size[host] = grown[host], size[host] + 1
        return canonical(labels)


def infeasible(pressures: np.ndarray) -> np.ndarray:
    """The pressures of the infeasible hosts, greatest first."""
    return -np.sort(-pressures[pressures > FULL])


@dataclass(frozen=True)
class Validity:
    model: Model
    reference: Action  # the placement, if there is a move limit
    target: int
    max_moves: int | None

    @cached_property
    def allowance(self) -> np.ndarray:
        return infeasible(self.model.pressures([self.reference])[0])

    def faults(self, actions: Sequence[Action], leaves: bool = False) -> list[str | None]:
        """Why each action is not valid, or None.

        The moves of `leaves` depend on their seeds, so they are held only to the true minimum here.
        """
        pressures = self.model.pressures(actions)
        return [self._fault(a, p, leaves) for a, p in zip(actions, pressures, strict=True)]

    def _fault(self, action: Action, pressures: np.ndarray, leaf: bool) -> str | None:
        if len(pressures) != self.target:
            return f"{len(pressures)} hosts, where the target is {self.target}"
        if pressures.max() > FULL:
            over = infeasible(pressures)
            if len(over) > len(self.allowance) or (over > self.allowance[: len(over)]).any():
                return "more infeasible than the reference"
        if self.max_moves is not None:
            moves = greedy_moves(action, self.reference)
            if moves > self.max_moves and leaf:
                moves = fewest_moves(action, self.reference)
            if moves > self.max_moves:
                return f"{moves} moves, where the limit is {self.max_moves}"
        return None
