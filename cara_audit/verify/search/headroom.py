"""The headroom key, exactly."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from cara_audit.verify.decision.endpoints import Scale
from cara_audit.verify.decision.rules import Rulebook
from cara_audit.verify.record.grouping import members
from cara_audit.verify.record.shapes import Action
from cara_audit.verify.search.neighbourhood import ROOT, Leaves, Neighbourhood, runs, subset_sums
from cara_audit.verify.search.ranking import Replayed

BATCH = 2**15  # the loads handled at a time, so that they stay in the processor's cache


@dataclass(frozen=True)
class Tariff:
    knee: Fraction
    overload_cost: int
    move_price: Fraction


def prices_of(price: int, rules: Rulebook) -> np.ndarray:
    """Of moving each VM. Half is the same for all, and half grows with the VM's memory."""
    memory = rules.inventory.memory
    if memory is None:
        return np.full(len(rules.home), price)
    total = sum(memory)
    return np.array([max(1, price * (total + len(memory) * own) // (2 * total)) for own in memory])


class HeadroomKey:
    """A profile is the cost. The one height is minus the cost, and is its own summary."""

    def __init__(
        self, bank: np.ndarray, scale: Scale, incumbent: Action, tariff: Tariff, rules: Rulebook
    ) -> None:
        shift = scale.capacity.bit_length() - 17
        self.coarse = np.empty((len(bank), bank[0].size), np.int32)
        for coarse, load in zip(self.coarse, bank, strict=True):
            coarse[:] = np.minimum(load.ravel() >> shift, 2**18)
        if self.coarse.sum(axis=0, dtype=np.int64).max() >= 2**31:  # 32 bits are quicker, if any sum fits
            self.coarse = self.coarse.astype(np.int64)
        self.capacities = [capacity >> shift for capacity in scale.capacities or ()]
        self.widths = [c - int(tariff.knee * c) for c in self.capacities]
        self.overload_cost = tariff.overload_cost
        self.home = rules.home
        self._strain_of = lru_cache(maxsize=2**16)(self._strain_of_vms)
        self._parts_of = lru_cache(maxsize=64)(self._parts)
        base = 0
        for host, vms in members(incumbent).items():
            just_full = bank[0].size * self.widths[host] ** 2 // self.capacities[host]
            base += min(self._strain_of(host, vms), just_full)
        self.prices = prices_of(max(1, int(tariff.move_price * base / scale.hosts)), rules)

    def strain(self, loads: np.ndarray, host: int) -> np.ndarray:
        """Of a host, under each row of loads. No sum reaches 2^62."""
        c = self.capacities[host]
        w = self.widths[host]
        y = np.minimum(np.maximum(loads - (c - w), 0), w)  # min(x, w)
        beyond = np.maximum(loads - c, 0)  # x - y, so that a term is y y + 2 w beyond, and any charge
        terms = np.einsum("kx,kx->k", y, y, dtype=np.int64) + 2 * w * beyond.sum(axis=1, dtype=np.int64)
        return (terms + self.overload_cost * w * w * np.count_nonzero(beyond, axis=1)) // c

    def _load(self, vms: Iterable[int]) -> np.ndarray:
        return self.coarse[list(vms)].sum(axis=0, dtype=self.coarse.dtype)

    def _strain_of_vms(self, host: int, vms: tuple[int, ...]) -> int:
        return int(self.strain(self._load(vms)[None], host)[0])

    def price(self, action: Action) -> int:
        """Of all its moves."""
        return int(self.prices[self.home != action].sum())

    def _parts(self, action: Action) -> tuple[dict[int, tuple[int, ...]], int]:
        """An action's VMs by host, and its cost."""
        by_host = members(action)
        strain = sum(self._strain_of(host, vms) for host, vms in by_host.items())
        return by_host, strain + self.price(action)

    def replayed(self, costs: np.ndarray) -> Replayed:
        return Replayed(costs, -costs[:, None])

    def of_actions(self, actions: Sequence[Action]) -> Replayed:
        return self.replayed(np.array([self._parts_of(action)[1] for action in actions]))

    def charges(self, neighbourhood: Neighbourhood, leaves: Leaves) -> np.ndarray:
        """The prices of the freed VMs that each leaf leaves away from home. A root pays for none."""
        blocks, goals = neighbourhood.goals(leaves)
        distinct = np.arange(goals.shape[1]) < blocks.size[:, None]
        away = distinct & (goals != self.home[blocks.freed]) & (goals >= 0)
        return (self.prices[blocks.freed] * away).sum(axis=1)

    def of_leaves(self, neighbourhood: Neighbourhood, leaves: Leaves) -> Replayed:
        """Each costs what its seed does, but for the strain of two hosts and the moves of the freed VMs."""
        blocks = neighbourhood.blocks
        costs = self.charges(neighbourhood, leaves)
        for seed, of_seed in runs(blocks.seed[leaves.block]):
            by_host, cost = self._parts_of(neighbourhood.seeds[seed])
            paid = self.prices * (neighbourhood.labels[seed] != self.home)
            for block, span in runs(leaves.block[of_seed.start : of_seed.stop]):
                part = slice(of_seed.start + span.start, of_seed.start + span.stop)
                masks = leaves.mask[part]
                freed = blocks.freed[block, : blocks.size[block]].tolist()
                costs[part] += cost - paid[freed].sum()
                for side, host in enumerate(blocks.hosts[block].tolist()):
                    vms = by_host.get(host, ())
                    root = self._load(vm for vm in vms if vm not in freed)
                    present = np.where(masks == ROOT, 0, masks if side else ~masks % (1 << len(freed)))
                    costs[part] += self._strains(root, self.coarse[freed], present, host)
                    costs[part] -= self._strain_of(host, vms)
        return self.replayed(costs)

    def summaries(self, neighbourhood: Neighbourhood, leaves: Leaves) -> np.ndarray:
        return self.of_leaves(neighbourhood, leaves).summaries

    def _strains(self, root: np.ndarray, freed: np.ndarray, masks: np.ndarray, host: int) -> np.ndarray:
        """Of a host that has the freed VMs of each mask. Tables hold the sums for a few bits each."""
        bits = 4 if len(root) <= 2**17 else 1
        tables = [subset_sums(freed[k : k + bits]) for k in range(0, int(masks.max()).bit_length(), bits)]
        parts = []
        for part in np.array_split(masks, min(len(masks) * len(root) // BATCH + 1, len(masks))):
            loads = root[None]
            for k, table in enumerate(tables):
                loads = loads + table[(part >> k * bits) % (1 << bits)]
            parts.append(np.broadcast_to(self.strain(loads, host), len(part)))
        return np.concatenate(parts)

    def order(self, profile: np.ndarray) -> tuple[Any, ...]:
        return ([int(profile)],)
