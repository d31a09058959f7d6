"""One resource of a cluster, replayed under a plan: with all hosts up, and after each loss."""

import functools
import math
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.ladder.cluster import Plan
from cara_audit.engine.placement.actions import as_array
from cara_audit.engine.placement.failover import Restarts

MOST_PERCENT = 1000
Arrivals = dict[int, list[int]]  # by host, the VMs whose load it takes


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


class Layout:
    """A plan's loads by host. Hosts `aside` do not count, and `uncounted` VMs restart with no load."""

    def __init__(self, replay: Replay, plan: Plan, aside: list[int], uncounted: set[int]) -> None:
        aside = [*aside, *plan.freed]  # agents end with their hosts
        self.replay = replay
        self.sums = replay.by_host(plan.action)
        self.sums[aside] = 0
        self.peaks = self.sums.max(axis=(1, 2))
        self._members: list[list[int]] = [[] for _ in self.sums]
        for vm, host in enumerate(plan.action.tolist()):
            self._members[host].append(vm)
        self._counted = {host for host, vms in enumerate(self._members) if vms}.difference(aside)
        self._uncounted = uncounted
        self._losses = [Restarts((), ()), *plan.losses]

    def _condition(self, loss: Restarts) -> tuple[tuple[int, ...], Arrivals, int]:
        """The hosts that are lost, what the others take, and H."""
        arrivals: Arrivals = defaultdict(list)
        vms = sorted(vm for host in loss.lost for vm in self._members[host])
        for vm, taker in zip(vms, loss.hosts, strict=True):
            if taker is not None:
                arrivals[taker] += [] if vm in self._uncounted else [vm]
        joined = sum(host not in self._counted for host in arrivals)
        hosts = len(self._counted) - len(self._counted.intersection(loss.lost)) + joined
        return loss.lost, arrivals, max(hosts, 1)

    def load_with(self, host: int, vms: list[int]) -> Array:
        return sum((self.replay.loads[vm] for vm in vms), self.sums[host])

    def conditions(self, all_up: Fraction, after_loss: Fraction) -> Iterator[Overloads]:
        """At these two factors."""
        for number, loss in enumerate(self._losses):
            if number < 2:
                standing = _Standing(self, after_loss if number else all_up)
            yield standing.after(*self._condition(loss))

    def _carried(self, lost: tuple[int, ...], arrivals: Arrivals, allowed: int) -> int:
        """The greatest percentage at which no more than `allowed` host-times are overloaded."""
        loads = self.sums.copy()
        loads[list(lost)] = 0
        for host, vms in arrivals.items():
            loads[host] = self.load_with(host, vms)
        used = loads.any(axis=(1, 2))
        percents = self.replay.bars(Fraction(1, 100))[used, None, None] // np.maximum(loads[used], 1)
        if percents.size <= allowed:
            return MOST_PERCENT
        return min(int(np.partition(percents, allowed, axis=None)[allowed]), MOST_PERCENT)

    def room(self, budget: Fraction) -> tuple[int, int]:
        """The least percentage that any condition carries, and the first condition with no more."""
        times = self.sums[0].size
        least, first, standing = MOST_PERCENT, 0, None
        for number, loss in enumerate(self._losses):
            lost, arrivals, hosts = self._condition(loss)
            allowed = math.floor(budget * hosts * times)
            if standing is None or standing.after(lost, arrivals, hosts).by_scene.sum() > allowed:
                least, first = self._carried(lost, arrivals, allowed), number
                if not least:
                    break
                standing = _Standing(self, Fraction(least, 100))
        return least, first


class _Standing:
    """The hosts before any is lost. A loss changes only those that take its VMs."""

    def __init__(self, layout: Layout, factor: Fraction) -> None:
        replay, sums = layout.replay, layout.sums
        bars = replay.bars(factor)
        self._layout = layout
        self._bars = bars.tolist()
        self._spare = (bars - layout.peaks).tolist()
        self._by_scene = (sums > bars[:, None, None]).sum(axis=1)  # [host, scene]
        self._total = self._by_scene.sum(axis=0)
        often = np.flatnonzero(self._by_scene.sum(axis=1) > replay.most).tolist()
        self._hot = {host for host in often if replay.is_hot(host, sums[host], self._bars[host])}

    def after(self, lost: tuple[int, ...], arrivals: Arrivals, hosts: int) -> Overloads:
        replay = self._layout.replay
        total = self._total.copy()
        for host in lost:
            total -= self._by_scene[host]
        hot = self._hot.difference(lost)
        for host, vms in arrivals.items():
            if sum(replay.peaks[vm] for vm in vms) > self._spare[host]:
                load = self._layout.load_with(host, vms)
                total += (load > self._bars[host]).sum(axis=0) - self._by_scene[host]
                if replay.is_hot(host, load, self._bars[host]):
                    hot.add(host)
        return Overloads(hosts, total, sorted(hot))
