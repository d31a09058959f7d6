"""A rung's conditions, replayed on any loads: all hosts up, and then each loss."""

from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from cara_audit.verify.consolidation.outcome import NO_RESERVE, Cluster, Rung, Terms
from cara_audit.verify.record.entries import Restarts
from cara_audit.verify.record.grouping import members

VMs = tuple[int, ...]


class Strain(NamedTuple):
    """The overload of a host that has any."""

    times: int
    excess: int
    by_scene: np.ndarray


class Overloads(NamedTuple):
    """One condition. Its arrays may be shared with another's."""

    lost: tuple[int, ...]
    hosts: int  # H
    by_scene: np.ndarray  # L
    by_host: Mapping[int, Strain]  # of the overloaded hosts alone
    steps: int

    @property
    def total(self) -> int:
        return int(self.by_scene.sum())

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
        (over,) = (total > bar).nonzero()
        if not len(over):
            return None
        by_scene = np.bincount(over // self._horizon, minlength=len(self._calm))
        return Strain(len(over), exact_sum(total[over] - bar), by_scene)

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
        """For each condition, the load of each of its H hosts. Conditions share the sums that are equal."""
        held, counted = self._held(rung)
        all_up = {host: self._sum(vms) for host, vms in counted.items()}
        yield all_up
        for loss in rung.losses:
            sums = {host: total for host, total in all_up.items() if host not in loss.lost}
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
            by_scene = sum((strain.by_scene for strain in by_host.values()), self._calm)
            return Overloads((), max(len(counted), 1), by_scene, by_host, self.steps)

        def after(loss: Restarts) -> Overloads:
            taken = self._taken(loss, held, counted)
            by_host = dict(all_up().by_host)
            by_scene = all_up().by_scene
            for host in (*loss.lost, *taken):
                if strain := by_host.pop(host, None):
                    by_scene = by_scene - strain.by_scene
            for host, vms in taken.items():
                if strain := self._strain(bars[host], held.get(host, ()), vms):
                    by_host[host] = strain
                    by_scene = by_scene + strain.by_scene
            gained = sum(host not in counted for host in taken) - sum(host in counted for host in loss.lost)
            return Overloads(loss.lost, max(len(counted) + gained, 1), by_scene, by_host, self.steps)

        return lambda number: after(rung.losses[number - 1]) if number else all_up()

    def replay(self, rung: Rung, reserve: int = NO_RESERVE) -> Iterator[Overloads]:
        """Each condition in turn, as it is asked for. The reserve is for the first alone."""
        yield self.at(rung, self._grown * Fraction(reserve, NO_RESERVE))(0)
        yield from map(self.at(rung, self._grown), range(1, 1 + len(rung.losses)))
