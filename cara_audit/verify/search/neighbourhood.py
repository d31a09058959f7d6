"""The blocks of some seeds, as one table. Nothing here looks at a scene.

A leaf is a block and a *mask* over its freed VMs: a set bit puts the VM on the block's second host.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cara_audit.errors import UndecidedError
from cara_audit.verify.record.shapes import Action
from cara_audit.verify.search.labels import renumbered
from cara_audit.verify.search.validity import Validity

MOST_NODES = 2**31
MOST_BLOCKS = 2**22
ROOT = -1  # in place of a mask: the freed VMs are left out


@dataclass(frozen=True)
class Geometry:
    block_size: int
    subsets: int
    blocks_per_seed: int


class Blocks(NamedTuple):
    """Each array's first index is the block."""

    seed: np.ndarray
    hosts: np.ndarray  # the lower, then the higher
    freed: np.ndarray  # m VMs: a block that frees fewer repeats its last
    size: np.ndarray  # how many it frees
    holds: np.ndarray  # whether its hosts have other VMs

    def take(self, which: Any) -> "Blocks":
        return Blocks(*(column[which] for column in self))


class Leaves(NamedTuple):
    """Leaves or roots, as three arrays of int64. They are quickest to replay in order of block."""

    block: np.ndarray
    mask: np.ndarray
    moves: np.ndarray  # which break a tie; 0 for a root, and without an inventory

    def take(self, which: Any) -> "Leaves":
        return Leaves(*(column[which] for column in self))


@lru_cache(maxsize=1)
def _rank_pairs(hosts: int) -> np.ndarray:
    """The pairs of ranks p < q, in order of p + (H - 1 - q) and then of p."""
    distance, p = np.tril_indices(hosts - 1)
    return np.stack([p, hosts - 1 - distance + p], axis=1, dtype=np.int16, casting="unsafe")


def runs(values: np.ndarray) -> Iterator[tuple[int, range]]:
    """Each run of equal values, none of them negative, with its positions."""
    for start, end in pairwise(np.flatnonzero(np.diff(values, prepend=-1, append=-1)).tolist()):
        yield int(values[start]), range(start, end)


def subset_sums(values: np.ndarray, base: np.ndarray | int = 0) -> np.ndarray:
    """For each mask, the base plus the values that the mask names along the first axis."""
    sums = np.empty((1 << len(values), *values.shape[1:]), values.dtype)
    sums[0] = base
    for bit, value in enumerate(values):
        np.add(sums[: 1 << bit], value, out=sums[1 << bit : 2 << bit])
    return sums


class Neighbourhood:
    """Seeds must have the target number of hosts or, with an inventory, keep its rules."""

    def __init__(self, validity: Validity, geometry: Geometry, seeds: Sequence[Action]) -> None:
        self.validity = validity
        self.geometry = geometry
        self.named = validity.rules is not None
        self.seeds = list(dict.fromkeys(seeds))
        self.labels = np.array(self.seeds, np.int16).reshape(-1, len(validity.reference))  # [seed, vm]
        self.pressures, self.variances = validity.model.pressures(self.seeds)
        self.hosts = self.pressures.shape[1]
        none = np.empty((0, geometry.block_size + 2), np.int16)
        tables = [Blocks(none[:, 0], none[:, :2], none[:, 2:], *none.T[:2] > 0)]
        count = 0
        self.inventory = 0
        for seed in range(len(self.seeds)):
            tables.append(self._blocks_of(seed))
            count += len(tables[-1].seed)
            self.inventory += int(self._nodes(tables[-1]).sum())
            if count > MOST_BLOCKS or self.inventory > MOST_NODES:
                raise UndecidedError("a search has more than 2^22 blocks or 2^31 nodes")
        self.blocks = Blocks(*map(np.concatenate, zip(*tables, strict=True)))  # in order of seed
        self.nodes = self._nodes(self.blocks)

    def roots(self, indices: np.ndarray) -> Leaves:
        return Leaves(indices, np.full(len(indices), ROOT), np.zeros(len(indices), np.int64))

    def goals(self, leaves: Leaves) -> tuple[Blocks, np.ndarray]:
        """Each leaf's block, and the host of each of its freed VMs: -1 in a root."""
        blocks = self.blocks.take(leaves.block)
        masks = leaves.mask[:, None]
        bits = np.minimum(np.arange(self.geometry.block_size), blocks.size[:, None] - 1)
        hosts = np.where(masks >> bits & 1, blocks.hosts[:, 1:], blocks.hosts[:, :1])
        return blocks, np.where(masks == ROOT, -1, hosts)

    def rebuilt(self, leaves: Leaves) -> tuple[np.ndarray, np.ndarray]:
        """Flags for the VMs of each leaf's first host, and then of each one's second; and those hosts."""
        blocks, goals = self.goals(leaves)
        labels = self.labels[blocks.seed]
        hosts = blocks.hosts.T
        labels[np.arange(len(labels))[:, None], blocks.freed] = goals
        return (labels == hosts[:, :, None]).reshape(hosts.size, -1), hosts.ravel()

    def _nodes(self, blocks: Blocks) -> np.ndarray:
        return (1 << (blocks.size.astype(np.int64) + (blocks.holds | self.named))) - 1

    def _blocks_of(self, seed: int) -> Blocks:
        """It may stop anywhere past MOST_BLOCKS."""
        m = self.geometry.block_size
        subsets = self.geometry.subsets
        rules = self.validity.rules
        labels = self.labels[seed]
        pressures = self.pressures[seed]
        sizes = np.bincount(labels, minlength=len(pressures)).astype(np.int16)
        pairs = np.argsort(-pressures, kind="stable").astype(np.int16)[_rank_pairs(len(pressures))]
        a, b = pairs.T
        n = sizes[a] + sizes[b]
        if rules is not None:
            n *= (rules.clusters[a] == rules.clusters[b]) & ~rules.drained[a] & ~rules.drained[b]
        room = min(self.geometry.blocks_per_seed or MOST_BLOCKS + 1, MOST_BLOCKS + 1)
        rounds = []
        for k in range(max(subsets, 1)):
            rounds.append(np.flatnonzero((k * m < n) & ((n <= m) | (k < subsets)))[:room])
            room -= len(rounds[-1])
            if not room or not len(rounds[-1]):
                break
        chosen = np.concatenate(rounds)
        hosts = np.sort(pairs[chosen])
        n = n[chosen, None]
        start = np.repeat(m * np.arange(len(rounds)), list(map(len, rounds)))[:, None]
        # Positions in the merged list, which alternates between the hosts until the shorter list ends.
        position = np.minimum(np.clip(n - m, 0, start) + np.arange(m), n - 1)
        first = sizes[hosts[:, :1]]
        second = sizes[hosts[:, 1:]]
        shorter = np.minimum(first, second)
        side = np.where(position < 2 * shorter, position % 2, second > first)
        depth = np.maximum(position // 2, position - shorter)
        heaviest = self.validity.model.heaviest_first
        members = heaviest[np.argsort(labels[heaviest], kind="stable")].astype(np.int16)
        freed = members[(np.cumsum(sizes) - sizes)[np.take_along_axis(hosts, side, axis=1)] + depth]
        return Blocks(np.full(len(n), seed, np.int16), hosts, freed, np.minimum(n[:, 0], m), n[:, 0] > m)


@dataclass(frozen=True)
class LeafActions:
    """The actions of some leaves, as an array [leaf, vm] that is made only as far as it is read."""

    neighbourhood: Neighbourhood
    leaves: Leaves

    def __getitem__(self, part: tuple[np.ndarray, slice]) -> np.ndarray:
        """Of some leaves' first VMs."""
        blocks, goals = self.neighbourhood.goals(self.leaves.take(part[0]))
        labels = self.neighbourhood.labels[blocks.seed, part[1]]
        leaf, k = np.nonzero(blocks.freed < labels.shape[1])
        labels[leaf, blocks.freed[leaf, k]] = goals[leaf, k]
        return labels if self.neighbourhood.named else renumbered(labels)
