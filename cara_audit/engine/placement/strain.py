"""Strain: how much of its headroom a host uses up. It grows as a square up to capacity, then linearly."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from cara_audit.engine.kernel import Array, lean
from cara_audit.engine.placement.actions import Action, as_array
from cara_audit.engine.placement.rules import Rules
from cara_audit.protocol.settings import Settings

_SHIFT = 28  # from the grid of users' loads to 2^-16 of the largest host
_ROWS = 256  # made coarse at a time, so that no second copy of the bank is needed
_NARROW_SUM = 2**30  # a term doubles the excess load, and that must fit in 32 bits


def _coarse(loads: Array) -> Array:
    """series[vm, column], from loads[vm, time, scene], in integers wide enough for any sum of its rows."""
    series = np.empty((len(loads), loads[0].size), np.int32)
    for first in range(0, len(loads), _ROWS):
        part = loads[first : first + _ROWS]
        series[first : first + _ROWS] = np.minimum(part >> _SHIFT, 2**18).reshape(len(part), -1)
    return series if series.sum(axis=0, dtype=np.int64).max() <= _NARROW_SUM else series.astype(np.int64)


@lean
def _strains(left: Array, right: Array, pairs: Array, shapes: Array, out: Array) -> None:
    narrow = left.dtype.type
    zero = narrow(0)
    for k in range(len(pairs)):
        i = pairs[k, 0]
        j = pairs[k, 1]
        capacity = shapes[i, 0]
        wide = narrow(shapes[i, 1])
        start = narrow(capacity - wide)
        total = overloads = 0
        for column in range(left.shape[1]):
            x = max(narrow(left[i, column] + right[j, column] - start), zero)
            bent = min(x, wide)
            total += np.int64(bent) * np.int64(narrow(x - bent + x))  # type: ignore[assignment]
            overloads += x > wide
        out[k] = (total + shapes[i, 2] * overloads) // capacity


class Strain:
    """Strains on one bank, for each host of an inventory."""

    def __init__(self, loads: Array, capacities: Array, knee: Fraction, overload_cost: int) -> None:
        self.series = _coarse(loads)
        self.columns = self.series.shape[1]
        self.nothing = np.zeros_like(self.series[:1])
        self.weights = self.series.sum(axis=1, dtype=np.int64)  # of each VM
        self.capacities = capacities >> _SHIFT
        widths = as_array(size - int(knee * size) for size in self.capacities.tolist())  # from the knee up
        self._shapes = np.column_stack([self.capacities, widths, overload_cost * widths**2])
        self.full = self.columns * widths**2 // self.capacities  # of each host, were it always full

    def total(self, vms: Array) -> Array:
        """One row: the load of these VMs together."""
        return np.asarray(self.series[vms].sum(axis=0, keepdims=True, dtype=self.series.dtype))

    def of(self, hosts: Array | int, left: Array, right: Array, pairs: Array) -> Array:
        """For each pair (i, j), the strain of hosts[i], or of the one host, under left[i] + right[j]."""
        out = np.empty(len(pairs), np.int64)
        shapes = self._shapes[np.full(len(left), hosts)]
        _strains(left, right, np.ascontiguousarray(pairs, np.int64), shapes, out)
        return out

    def under(self, host: int, load: Array) -> int:
        return int(self.of(host, load, self.nothing, np.zeros((1, 2)))[0])

    def by_host(self, action: Array) -> Array:
        return np.array(
            [self.under(host, self.total(action == host)) for host in range(len(self.capacities))]
        )

    def hopeless(self, action: Array) -> Array:
        """For each host, whether it is overloaded most of the time."""
        over = [
            np.count_nonzero(self.total(action == host) > size) for host, size in enumerate(self.capacities)
        ]
        return np.asarray(2 * np.array(over) > self.columns)

    def price(self, incumbent: Array, share: Fraction, hosts: int) -> int:
        """What a move must gain. A host counts as full at most, so a hopeless one deters no other move."""
        return max(1, int(share * int(np.minimum(self.by_host(incumbent), self.full).sum()) / hosts))


@dataclass(frozen=True)
class Aim:
    """What a search lowers: the strain, plus the price of each VM that is not at home."""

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
