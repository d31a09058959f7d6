"""Strain: how much of its headroom a host uses up. It grows as a square up to capacity, then linearly."""

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from cara_audit.compiling import lean
from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.actions import Action, as_array
from cara_audit.engine.placement.rules import Rules
from cara_audit.protocol.settings import Settings

_SHIFT = 28  # from the grid of users' loads to 2^-16 of the largest host
_ROWS = 256  # made coarse at a time, so that no second copy of the bank is needed
_NARROW_SUM = 2**30  # a term doubles the excess load, and that must fit in 32 bits


def coarse(loads: Array) -> Array:
    """series[vm, column], from loads[vm, time, scene], in integers wide enough for any sum of its rows."""
    series = np.empty((len(loads), loads[0].size), np.int32)
    for first in range(0, len(loads), _ROWS):
        part = loads[first : first + _ROWS]
        series[first : first + _ROWS] = np.minimum(part >> _SHIFT, 2**18).reshape(len(part), -1)
    return series if series.sum(axis=0, dtype=np.int64).max() <= _NARROW_SUM else series.astype(np.int64)


def weights_of(loads: Array) -> Array:
    """Each VM's weight: the sum of its coarse loads."""
    return np.asarray(coarse(loads).sum(axis=1, dtype=np.int64))


class _Shape(NamedTuple):
    knee: int
    width: int  # from the knee to capacity
    jump: int  # what an overload adds


@lean
def _terms(left: Array, right: Array, pairs: Array, knee: int, width: int, jump: int, out: Array) -> None:
    narrow = left.dtype.type
    zero = narrow(0)
    start = narrow(knee)
    wide = narrow(width)
    for k in range(len(pairs)):
        i = pairs[k, 0]
        j = pairs[k, 1]
        total = overloads = 0
        for column in range(left.shape[1]):
            x = max(narrow(left[i, column] + right[j, column] - start), zero)
            bent = min(x, wide)
            total += np.int64(bent) * np.int64(narrow(x - bent + x))  # type: ignore[assignment]
            overloads += x > wide
        out[k] = total + jump * overloads


class Strain:
    """Strains on one bank, for each host of an inventory."""

    def __init__(self, loads: Array, capacities: Array, knee: Fraction, overload_cost: int) -> None:
        self.series, self._sizes = coarse(loads), (capacities >> _SHIFT).tolist()
        widths = [size - int(knee * size) for size in self._sizes]
        self._shapes = [
            _Shape(c - w, w, overload_cost * w * w) for c, w in zip(self._sizes, widths, strict=True)
        ]
        self.nothing = np.zeros_like(self.series[:1])

    def total(self, vms: Array) -> Array:
        """One row: the load of these VMs together."""
        return np.asarray(self.series[vms].sum(axis=0, keepdims=True, dtype=self.series.dtype))

    def of(self, host: int, left: Array, right: Array, pairs: Array) -> Array:
        """For each pair (i, j), the host's strain under the load left[i] + right[j]."""
        out = np.empty(len(pairs), np.int64)
        _terms(left, right, np.ascontiguousarray(pairs, np.int64), *self._shapes[host], out)
        return out // self._sizes[host]

    def under(self, host: int, load: Array) -> int:
        return int(self.of(host, load, self.nothing, np.zeros((1, 2)))[0])

    def overloads_under(self, host: int, load: Array) -> int:
        return int(np.count_nonzero(load > self._sizes[host]))

    def share(self, host: int, load: Array) -> tuple[int, Fraction]:
        """How hot the host is: its strain, and then its load for its capacity."""
        return self.under(host, load), Fraction(int(load.sum(dtype=np.int64)), self._sizes[host])

    def by_host(self, action: Array) -> Array:
        return np.array([self.under(host, self.total(action == host)) for host in range(len(self._sizes))])

    def overloads(self, action: Array) -> Array:
        """For each host, at how many scenes and times it is overloaded."""
        return np.array(
            [self.overloads_under(host, self.total(action == host)) for host in range(len(self._sizes))]
        )

    def hopeless(self, action: Array) -> Array:
        """For each host, whether it is overloaded most of the time."""
        return 2 * self.overloads(action) > self.series.shape[1]

    def price(self, incumbent: Array, share: Fraction, hosts: int) -> int:
        """What a move must gain. A host counts as full at most, so a hopeless one deters no other move."""
        columns = self.series.shape[1]
        full = [
            columns * shape.width**2 // size for shape, size in zip(self._shapes, self._sizes, strict=True)
        ]
        return max(1, int(share * int(np.minimum(self.by_host(incumbent), full).sum()) / hosts))


@dataclass(frozen=True)
class Aim:
    """What a repair lowers: the strain, plus the price of each VM that is not at home."""

    strain: Strain
    prices: Array


def aim_of(rules: Rules, incumbent: Action, loads: Array, settings: Settings, knee: Fraction) -> Aim:
    strain = Strain(loads, rules.capacities, knee, settings.overload_cost)
    price = strain.price(as_array(incumbent), Fraction(settings.move_price), rules.inventory.usable_hosts)
    memory = rules.inventory.memory
    if memory is None:
        return Aim(strain, np.full(len(incumbent), price))
    total = sum(memory)
    return Aim(
        strain, as_array(max(1, price * (total + len(memory) * size) // (2 * total)) for size in memory)
    )
