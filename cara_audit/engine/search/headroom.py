"""The order of the `fleet` preset: least strain, with a price on every move."""

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.actions import Action, as_array
from cara_audit.engine.placement.rules import Rules
from cara_audit.engine.placement.strain import Aim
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

    def __init__(self, block_list: BlockList, rules: Rules, aim: Aim) -> None:
        self.block_list = block_list
        self._rules = rules
        self._strain = aim.strain
        self._prices = aim.prices
        self._by_host = [aim.strain.by_host(seed) for seed in block_list.seeds]
        self._fees = [self.price_of(seed) for seed in block_list.seeds]

    def price_of(self, action: Action | Array) -> int:
        return int(self._prices[self._rules.homes != action].sum())

    def key_of(self, action: Action) -> Key:
        hosts = as_array(action)
        nearest = (self.block_list.seeds != hosts).sum(axis=1).argmin()
        seed = self.block_list.seeds[nearest]
        strains = self._by_host[nearest].copy()
        for host in np.union1d(seed[seed != hosts], hosts[seed != hosts]).tolist():
            strains[host] = self._strain.under(host, self._strain.total(hosts == host))
        return (-int(strains.sum()) - self.price_of(hosts),)

    def _elsewhere(self, block: int, freed: Array) -> int:
        """The seed's cost, less the strain of the block's hosts and the prices of its freed VMs."""
        seed, a, b = self.block_list.blocks[block, :3].tolist()
        strains = self._by_host[seed]
        away = freed[self.block_list.seeds[seed, freed] != self._rules.homes[freed]]
        return int(strains.sum() - strains[a] - strains[b] + self._fees[seed] - self._prices[away].sum())

    def roots(self) -> Array:
        strain = self._strain
        costs = []
        for block, hosts in enumerate(self.block_list.blocks[:, 1:3].tolist()):
            *held, freed = self.block_list.members(block)
            own = sum(strain.under(host, strain.total(vms)) for host, vms in zip(hosts, held, strict=True))
            costs.append(self._elsewhere(block, freed) + own)
        return -np.array(costs, np.int64).reshape(-1, 1)

    def _leaves(self, block: int) -> Array:
        strain = self._strain
        *held, freed = self.block_list.members(block)
        masks = lawful_leaves(self.block_list, self._rules, block)
        goals = self.block_list.blocks[block, 1:3][masks[:, None] >> np.arange(len(freed)) & 1]
        costs = self._elsewhere(block, freed) + (goals != self._rules.homes[freed]) @ self._prices[freed]
        # Each subset's load is one of the lower half's plus one of the upper half's.
        half = len(freed) // 2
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
