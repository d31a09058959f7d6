"""The headroom key, exactly."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from cara_audit.verify.decision.endpoints import Scale
from cara_audit.verify.record.shapes import Action
from cara_audit.verify.search.keys import Replayed
from cara_audit.verify.search.neighbourhood import ROOT, Leaves, Neighbourhood, runs, subset_sums

BATCH = 2**15  # the loads handled at a time, so that they stay in the processor's cache


@dataclass(frozen=True)
class Tariff:
    knee: Fraction
    overload_cost: int
    move_price: Fraction


class HeadroomKey:
    """A profile is the strain. The one height is minus the cost, and is its own summary."""

    def __init__(self, bank: np.ndarray, scale: Scale, incumbent: Action, tariff: Tariff) -> None:
        shift = scale.capacity.bit_length() - 17
        self.coarse = np.empty((len(bank), bank[0].size), np.int32)  # which holds the sum over 4096 VMs
        for coarse, load in zip(self.coarse, bank, strict=True):
            coarse[:] = np.minimum(load.ravel() >> shift, 2**18)
        self.capacities = [capacity >> shift for capacity in scale.capacities or ()]
        self.widths = [c - int(tariff.knee * c) for c in self.capacities]
        self.overload_cost = tariff.overload_cost
        just_full = [bank[0].size * w * w // c for w, c in zip(self.widths, self.capacities, strict=True)]
        base = int(np.minimum(self._hosts(incumbent)[1], just_full).sum())
        self.price = max(1, int(tariff.move_price * base / scale.hosts))

    def strain(self, loads: np.ndarray, host: int) -> np.ndarray:
        """Of a host, under each row of loads. No sum reaches 2^62."""
        c, w = self.capacities[host], self.widths[host]
        y = (loads - (c - w)).clip(0, w)  # min(x, w)
        beyond = (loads - c).clip(0, 2**30)  # x - y, so that a term is y y + 2 w beyond, and any charge
        terms = np.einsum("kx,kx->k", y, y, dtype=np.int64) + 2 * w * beyond.sum(axis=1, dtype=np.int64)
        return (terms + self.overload_cost * w * w * np.count_nonzero(beyond, axis=1)) // c

    def _hosts(self, action: Action) -> tuple[np.ndarray, np.ndarray]:
        """Each host's load and strain."""
        loads = np.zeros((len(self.capacities), self.coarse.shape[1]), np.int32)
        for host, load in zip(action, self.coarse, strict=True):
            loads[host] += load
        return loads, np.concatenate([self.strain(load[None], host) for host, load in enumerate(loads)])

    def replayed(self, strains: np.ndarray, moves: np.ndarray) -> Replayed:
        return Replayed(strains, -(strains + self.price * moves)[:, None])

    def of_actions(self, actions: Sequence[Action], moves: np.ndarray) -> Replayed:
        return self.replayed(np.array([self._hosts(action)[1].sum() for action in actions]), moves)

    def of_leaves(self, neighbourhood: Neighbourhood, leaves: Leaves) -> Replayed:
        blocks, seed, totals = neighbourhood.blocks, -1, np.zeros(len(leaves.block), np.int64)
        for block, span in runs(leaves.block):
            part = slice(span.start, span.stop)
            masks = leaves.mask[part]
            if blocks.seed[block] != seed:
                seed = blocks.seed[block]
                loads, strains = self._hosts(neighbourhood.seeds[seed])
            vms = blocks.freed[block, : blocks.size[block]]
            freed, totals[part] = self.coarse[vms], strains.sum()
            for side, host in enumerate(blocks.hosts[block].tolist()):
                root = loads[host] - freed[neighbourhood.labels[seed, vms] == host].sum(
                    axis=0, dtype=np.int32
                )
                present = np.where(masks == ROOT, 0, masks if side else ~masks % (1 << len(vms)))
                totals[part] += self._strains(root, freed, present, host) - strains[host]
        return self.replayed(totals, leaves.moves)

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

    def order(self, profile: np.ndarray, moves: int) -> tuple[Any, ...]:
        return ([int(profile) + self.price * moves],)
