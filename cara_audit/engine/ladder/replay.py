"""One resource of a cluster, replayed under a plan: with all hosts up, and after each loss."""

import functools
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.ladder.cluster import Plan
from cara_audit.engine.placement.actions import as_array
from cara_audit.engine.placement.failover import Restarts


class Overloads(NamedTuple):
    """What one condition gives."""

    hosts: int  # H
    by_scene: Array  # L
    hot: list[int]


def exact_sum(values: Array) -> int:
    """Of values that are not negative. Halves cannot overflow."""
    return (int((values >> 31).sum()) << 31) + int((values & (2**31 - 1)).sum())


class Replay:
    """`loads` is [vm, time, scene]. A host is overloaded above its item of `sizes` over the factor, and may
    be hot if it is so at more than `most` times."""

    def __init__(self, loads: Array, sizes: list[int], homes: Array, most: int) -> None:
        self.loads = loads
        self.most = most
        self.peaks = loads.max(axis=(1, 2)).tolist()
        self._sizes = sizes
        self._homes = homes

    def bars(self, factor: Fraction) -> Array:
        return as_array(size * factor.denominator // factor.numerator for size in self._sizes)

    def by_host(self, action: Array) -> Array:
        sums = np.zeros((len(self._sizes), *self.loads.shape[1:]), np.int64)
        for vm, host in enumerate(action.tolist()):
            sums[host] += self.loads[vm]
        return sums

    @functools.cached_property
    def _today(self) -> Array:
        return self.by_host(self._homes)

    def is_hot(self, host: int, load: Array, bar: int) -> bool:
        """Overloaded too often, and either more often than today or by more."""
        over = load[load > bar]
        if len(over) <= self.most:
            return False
        today = self._today[host][self._today[host] > bar]
        return len(over) > len(today) or exact_sum(over - bar) > exact_sum(today - bar)

    def conditions(
        self, plan: Plan, factors: tuple[Fraction, Fraction], aside: list[int], uncounted: set[int]
    ) -> Iterator[Overloads]:
        """`factors` are those of all hosts up and of a loss. `uncounted` VMs restart with no load."""
        sums = self.by_host(plan.action)
        aside = [*aside, *plan.freed]  # agents end with their hosts
        sums[aside] = 0
        members: list[list[int]] = [[] for _ in sums]
        for vm, host in enumerate(plan.action.tolist()):
            members[host].append(vm)
        counted = {host for host, vms in enumerate(members) if vms}.difference(aside)
        yield _Standing(self, sums, counted, factors[0]).after(Restarts((), ()), {})
        if plan.losses:
            standing = _Standing(self, sums, counted, factors[1])
        for loss in plan.losses:
            arrivals: dict[int, list[int]] = defaultdict(list)
            for vm, taker in zip(
                sorted(vm for host in loss.lost for vm in members[host]), loss.hosts, strict=True
            ):
                if taker is not None:
                    arrivals[taker] += [] if vm in uncounted else [vm]
            yield standing.after(loss, arrivals)


class _Standing:
    """The hosts before any is lost. A loss changes only those that take its VMs."""

    def __init__(self, replay: Replay, sums: Array, counted: set[int], factor: Fraction) -> None:
        bars = replay.bars(factor)
        self._replay = replay
        self._sums = sums
        self._counted = counted
        self._bars = bars.tolist()
        self._spare = (bars - sums.max(axis=(1, 2))).tolist()
        self._by_scene = (sums > bars[:, None, None]).sum(axis=1)  # [host, scene]
        self._total = self._by_scene.sum(axis=0)
        often = np.flatnonzero(self._by_scene.sum(axis=1) > replay.most).tolist()
        self._hot = {host for host in often if replay.is_hot(host, sums[host], self._bars[host])}

    def after(self, loss: Restarts, arrivals: dict[int, list[int]]) -> Overloads:
        replay = self._replay
        total = self._total.copy()
        for host in loss.lost:
            total -= self._by_scene[host]
        hot = self._hot.difference(loss.lost)
        for host, vms in arrivals.items():
            if sum(replay.peaks[vm] for vm in vms) > self._spare[host]:
                load = sum((replay.loads[vm] for vm in vms), self._sums[host])
                total += (load > self._bars[host]).sum(axis=0) - self._by_scene[host]
                if replay.is_hot(host, load, self._bars[host]):
                    hot.add(host)
        joined = sum(host not in self._counted for host in arrivals)
        hosts = len(self._counted) - len(self._counted.intersection(loss.lost)) + joined
        return Overloads(max(hosts, 1), total, sorted(hot))
