"""The order of the `fleet` preset: least strain, with a price on every move."""

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.actions import Action, as_array
from cara_audit.engine.placement.rules import Rules
from cara_audit.engine.placement.strain import Strain
from cara_audit.engine.search.blocks import BlockList
from cara_audit.engine.search.lawful import lawful_leaves
from cara_audit.engine.search.top import Key


def _subset_loads(base: Array, series: Array) -> Array:
    """Row `mask` is `base` plus the series in the mask."""
    for row in series:
        base = np.concatenate([base, base + row])
    return base


class HeadroomRanking:
    """A node's one mass is minus its cost, which is also its bound and its key."""

    def __init__(self, block_list: BlockList, rules: Rules, strain: Strain, price: int) -> None:
        self.block_list, self._rules, self._strain, self._price = block_list, rules, strain, price
        self._by_host = [strain.by_host(seed) for seed in block_list.seeds]

    def key_of(self, action: Action) -> Key:
        return (-int(self._strain.by_host(as_array(action)).sum()) - self._price * self._rules.moves(action),)

    def _elsewhere(self, block: int) -> int:
        seed, a, b = self.block_list.blocks[block, :3].tolist()
        strains = self._by_host[seed]
        return int(strains.sum() - strains[a] - strains[b])

    def roots(self) -> Array:
        costs, strain = [], self._strain
        for block, (seed, *hosts) in enumerate(self.block_list.blocks[:, :3].tolist()):
            *held, freed = self.block_list.members(block)
            away = self.block_list.seeds[seed] != self._rules.homes
            own = sum(strain.under(host, strain.total(vms)) for host, vms in zip(hosts, held, strict=True))
            costs.append(self._elsewhere(block) + own + self._price * int(away.sum() - away[freed].sum()))
        return -np.array(costs, np.int64).reshape(-1, 1)

    def _leaves(self, block: int) -> Array:
        strain, (*held, freed) = self._strain, self.block_list.members(block)
        masks, moves = lawful_leaves(self.block_list, self._rules, block)
        # Each subset's load is one of the lower half's plus one of the upper half's.
        half, costs = len(freed) // 2, self._elsewhere(block) + self._price * moves
        upper = _subset_loads(strain.nothing, strain.series[freed[half:]])
        lower = _subset_loads(strain.nothing, strain.series[freed[:half]])
        for side, subsets in enumerate((masks ^ ((1 << len(freed)) - 1), masks)):
            pairs = np.column_stack([subsets & ((1 << half) - 1), subsets >> half])
            costs += strain.of(
                self.block_list.blocks[block, 1 + side], lower + strain.total(held[side]), upper, pairs
            )
        return np.column_stack([-costs, np.full(len(masks), block), masks])

    def leaves(self, chosen: Array) -> Array:
        return np.concatenate([self._leaves(block) for block in chosen.tolist()])

    def rows(self, leaves: Array) -> Array:
        return leaves

    def enclose(self, masses: Array, root: bool) -> tuple[Array, Array]:
        return masses[:, :1], masses[:, :1]

    def root_bound(self, masses: Array) -> tuple[int, ...]:
        return (int(masses[0]),)

    def key(self, rows: Array, masses: Array, bound: list[int], threshold: Key | None) -> Key | None:
        return tuple(bound)
