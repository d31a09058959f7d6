"""Which hosts to keep, by totals alone: for each amount of supply, the set that gives it at least cost."""

from collections.abc import Iterator

import numpy as np

from cara_audit.engine.kernel import Array

_CELLS = 2**22  # of the table, by host and supply
_MOST_STEPS = 2**12
_NONE = 2**62  # the weight of a supply that no set gives


class Selection:
    """A knapsack. A set's supply is the sum of its `sizes`, less its largest if one host can be lost.

    A set's weight is the sum of its hosts'. Every set has the `bound` hosts, and only `usable` ones.
    """

    def __init__(self, sizes: Array, weights: Array, usable: Array, bound: Array, loses: bool) -> None:
        self._hosts = np.flatnonzero(usable)[np.argsort(sizes[usable], kind="stable")]
        steps = min(_CELLS // len(self._hosts), _MOST_STEPS)
        self._unit = max(int(np.gcd.reduce(sizes[usable])), int(sizes[usable].sum()) // steps, 1)
        self._sizes = (sizes + self._unit // 2) // self._unit
        self._loses = loses
        width = int(self._sizes[usable].sum()) + 1
        self._taken = np.zeros((len(self._hosts), width), bool)
        self._best = np.full(width, _NONE)  # by supply
        self._largest = np.zeros(width, np.int64)  # of that set, as a position in `_hosts`
        sums = np.full(width, _NONE)  # the least weight of the hosts so far, by the sum of their sizes
        sums[0] = 0
        for position, host in enumerate(self._hosts.tolist()):
            added = np.where(sums < _NONE, sums + weights[host], _NONE)
            grown = np.concatenate([np.full(self._sizes[host], _NONE), added])[:width]
            if bound[host]:
                self._best[:] = _NONE
            offered = added if loses else grown
            self._largest[offered < self._best] = position
            self._best = np.minimum(offered, self._best)
            self._taken[position] = (grown < sums) | bound[host]
            sums = np.where(self._taken[position], grown, sums)

    def _members(self, supply: int) -> Array:
        last = self._largest.item(supply)
        kept = np.zeros(len(self._sizes), bool)
        kept[self._hosts[last]] = True
        left = supply if self._loses else supply - self._sizes[self._hosts[last]]
        for position in reversed(range(last)):
            if self._taken[position, left]:
                kept[self._hosts[position]] = True
                left -= self._sizes[self._hosts[position]]
        return kept

    def lighter_than(self, weight: int, demand: int) -> Iterator[Array]:
        """The sets that meet the demand, and that no lighter one beats in supply. The heaviest is first."""
        for supply in reversed(range(demand // self._unit, len(self._best))):
            if self._best[supply] < weight:
                weight = self._best[supply]
                yield self._members(supply)
