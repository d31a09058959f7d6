"""A rung's conditions, replayed on any loads: all hosts up, and then each loss."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from cara_audit.verify.consolidation.outcome import NO_RESERVE, Cluster, Rung, Terms
from cara_audit.verify.record.entries import Restarts
from cara_audit.verify.record.grouping import members

VMs = tuple[int, ...]


@dataclass
class Strain:
    """The overload of a host that has any. Mostly only its count is asked for, so the rest waits."""

    loads: np.ndarray
    bar: int
    horizon: int
    times: int

    @cached_property
    def excess(self) -> int:
        return exact_sum(self.loads[self.loads > self.bar] - self.bar)

    @cached_property
    def by_scene(self) -> np.ndarray:
        (over,) = (self.loads > self.bar).nonzero()
        return np.bincount(over // self.horizon, minlength=len(self.loads) // self.horizon)


@dataclass
class Overloads:
    """One condition. Its arrays may be shared with another's."""

    lost: tuple[int, ...]
    hosts: int  # H
    total: int  # the sum of L
    count_by_scene: Callable[[], np.ndarray]
    by_host: Mapping[int, Strain]  # of the overloaded hosts alone
    steps: int

    @cached_property
    def by_scene(self) -> np.ndarray:
        """L."""
        return self.count_by_scene()

    @property
    def share(self) -> float:
        return self.total / (self.hosts * self.steps)


def exact_sum(values: np.ndarray) -> int:
    """Of up to 2^31 values below 2^62. Halves are added apart, so that no sum wraps."""
    return (int((values >> 31).sum()) << 31) + int((values & (2**31 - 1)).sum())


def bar_of(capacity: int, factor: Fraction) -> int:
    return capacity * factor.denominator // factor.numerator


class Sum(NamedTuple):
    """A host's load at each step."""

    loads: np.ndarray
    peak: int


class Gauge:
    """One cluster's loads, or its memory in use, over some steps. `loads` is the whole fleet's [row, step].

    Only hosts that change are added up again: from one rung to the next, and in each loss.
    """

    def __init__(self, terms: Terms, cluster: Cluster, loads: np.ndarray, memory: bool = False) -> None:
        self.memory = memory
        self.loads = loads[len(loads) // 2 :] if memory else loads
        self.steps: int = loads.shape[1]
        self._horizon = terms.horizon
        self._grown = 1 + Fraction(terms.growth)
        self._capacities = terms.memory if memory and terms.memory else terms.capacities
        self._hosts = cluster.hosts
        self._oversize = frozenset(cluster.oversize)
        self._at_home = members(cluster.today.action)
        self._peaks = {vm: int(self.loads[vm].max()) for vm in cluster.vms}
        self._sums: dict[VMs, Sum] = {}
        self._today: dict[tuple[int, int], Strain | None] = {}
        self._calm = np.zeros(self.steps // terms.horizon, np.int64)

    def _sum(self, vms: VMs) -> Sum:
        if vms not in self._sums:
            total = self.loads[list(vms)].sum(axis=0)
            self._sums[vms] = Sum(total, int(total.max()))
        return self._sums[vms]

    def _strain(self, bar: int, own: VMs, taken: VMs = ()) -> Strain | None:
        total, peak = self._sum(own)
        if peak + sum(map(self._peaks.__getitem__, taken)) <= bar:
            return None
        for vm in taken:
            total = total + self.loads[vm]
        times = int(np.count_nonzero(total > bar))
        return Strain(total, bar, self._horizon, times) if times else None

    def today(self, host: int, reserve: int) -> Strain | None:
        """With all the VMs whose home it is."""
        if (host, reserve) not in self._today:
            bar = bar_of(self._capacities[host], self._grown * Fraction(reserve, NO_RESERVE))
            self._today[host, reserve] = self._strain(bar, self._at_home.get(host, ()))
        return self._today[host, reserve]

    def _held(self, rung: Rung) -> tuple[dict[int, VMs], dict[int, VMs]]:
        """The VMs of each host that is on, and of each that is counted."""
        freed = set(rung.freed)  # any agents end with them
        held = {host: vms for host, vms in members(rung.action).items() if host not in freed}
        self._sums = {vms: self._sums[vms] for vms in held.values() if vms in self._sums}
        return held, {host: vms for host, vms in held.items() if self.memory or host not in rung.aside}

    def _taken(self, loss: Restarts, held: Mapping[int, VMs], counted: Mapping[int, VMs]) -> dict[int, VMs]:
        """For each host that takes a VM, those that it takes and whose load counts."""
        uncounted = {vm for host in loss.lost if host not in counted for vm in held.get(host, ())}
        uncounted &= self._oversize
        homeless = sorted(vm for host in loss.lost for vm in held.get(host, ()))
        taken = members({vm: to for vm, to in zip(homeless, loss.hosts, strict=True) if to is not None})
        if not uncounted:
            return taken
        return {host: tuple(vm for vm in vms if vm not in uncounted) for host, vms in taken.items()}

    def sums(self, rung: Rung) -> Iterator[dict[int, Sum]]:
        """The load of each counted host with all up; then, for each loss, of each host that takes a VM."""
        held, counted = self._held(rung)
        yield {host: self._sum(vms) for host, vms in counted.items()}
        for loss in rung.losses:
            sums = {}
            for host, vms in self._taken(loss, held, counted).items():
                total = sum((self.loads[vm] for vm in vms), self._sum(held.get(host, ())).loads)
                sums[host] = Sum(total, int(total.max()))
            yield sums

    def at(self, rung: Rung, factor: Fraction) -> Callable[[int], Overloads]:
        """Gives any condition by its number. Nothing is added up until one is asked for."""
        held, counted = self._held(rung)
        bars = {host: bar_of(self._capacities[host], factor) for host in self._hosts}

        @cache
        def all_up() -> Overloads:
            by_host = {host: over for host, vms in counted.items() if (over := self._strain(bars[host], vms))}
            strains = by_host.values()
            total = sum(strain.times for strain in strains)

            def by_scene() -> np.ndarray:
                return sum((strain.by_scene for strain in strains), self._calm)

            return Overloads((), max(len(counted), 1), total, by_scene, by_host, self.steps)

        def after(loss: Restarts) -> Overloads:
            taken = self._taken(loss, held, counted)
            by_host = dict(all_up().by_host)
            old = [by_host.pop(host) for host in (*loss.lost, *taken) if host in by_host]
            for host, vms in taken.items():
                if strain := self._strain(bars[host], held.get(host, ()), vms):
                    by_host[host] = strain
            new = [by_host[host] for host in taken if host in by_host]
            total = all_up().total + sum(one.times for one in new) - sum(one.times for one in old)

            def by_scene() -> np.ndarray:
                return sum((one.by_scene for one in new), all_up().by_scene) - sum(
                    one.by_scene for one in old
                )

            gained = sum(host not in counted for host in taken) - sum(host in counted for host in loss.lost)
            return Overloads(loss.lost, max(len(counted) + gained, 1), total, by_scene, by_host, self.steps)

        return lambda number: after(rung.losses[number - 1]) if number else all_up()

    def replay(self, rung: Rung, reserve: int = NO_RESERVE) -> Iterator[Overloads]:
        """Each condition in turn, as it is asked for. The reserve is for the first alone."""
        yield self.at(rung, self._grown * Fraction(reserve, NO_RESERVE))(0)
        yield from map(self.at(rung, self._grown), range(1, 1 + len(rung.losses)))
