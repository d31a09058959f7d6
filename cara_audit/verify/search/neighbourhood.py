"""The neighbourhood of some seeds, enumerated in full."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cara_audit.errors import UndecidedError
from cara_audit.verify.decision.drawn import host_burdens
from cara_audit.verify.decision.endpoints import Scale
from cara_audit.verify.search import leaves
from cara_audit.verify.search.fast.scan import Coarse, Hosts, Survivors, scan
from cara_audit.verify.search.ranking import Ranking, raise_bars, sieves_of
from cara_audit.verify.search.validity import Action, Validity

MOST_NODES, MOST_BLOCKS = 2**31, 2**22
BATCH_LEAVES = 2**19
BATCH_SURVIVORS = 32


@dataclass(frozen=True)
class Batch:
    """Some blocks of one seed."""

    seed: Hosts
    blocks: np.ndarray
    freed: np.ndarray  # [block][VM]
    own: np.ndarray  # each block's mask of the seed itself
    layout: leaves.Layout


class Neighbourhood:
    """Seeds must be well-formed actions with the target number of hosts."""

    def __init__(
        self,
        bank: np.ndarray,
        scale: Scale,
        validity: Validity,
        geometry: leaves.Geometry,
        seeds: Sequence[Action],
    ) -> None:
        self.bank, self.scale, self.validity, self.geometry = bank, scale, validity, geometry
        self.seeds = list(dict.fromkeys(seeds))
        self.pressures = validity.model.pressures(self.seeds)
        self.tables: list[np.ndarray] = []
        self.blocks = self.inventory = 0
        self._shift, self._coarse_bank = -1, np.empty(0)
        for seed, pressures in zip(self.seeds, self.pressures, strict=True):
            self.tables.append(leaves.blocks_of(seed, pressures, geometry))
            self.blocks += len(self.tables[-1])
            self.inventory += int(leaves.tree_nodes(self.tables[-1]).sum())
            if self.blocks > MOST_BLOCKS or self.inventory > MOST_NODES:
                raise UndecidedError("a search has more than 2^22 blocks or 2^31 nodes")

    def batches(self) -> Iterator[Batch]:
        """All blocks, always in the same order. A batch is good until the next is taken."""
        bank, scale, m = self.bank, self.scale, self.geometry.block_size
        loads = np.empty((self.validity.target, *bank.shape[1:]), bank.dtype)
        burdens = np.empty((self.validity.target, 3, bank.shape[2]), np.int64)
        limit = bank.dtype.type(scale.capacity + scale.tolerance)
        constants = limit, scale.capacity, scale.kappa, float(scale.hosts * scale.horizon)
        for action, pressures, table in zip(self.seeds, self.pressures, self.tables, strict=True):
            layout = leaves.layout_of(action, pressures, self.validity)
            host_burdens(bank, layout.action, scale.capacity, scale.tolerance, loads, burdens)
            seed = Hosts(bank, layout.action, loads, burdens, burdens.sum(axis=0), *constants)
            for start in range(0, len(table), BATCH_LEAVES >> m):
                blocks = table[start : start + (BATCH_LEAVES >> m)]
                freed, own = np.zeros((len(blocks), m), np.int64), np.empty(len(blocks), np.int64)
                leaves.free_vms(layout.members, layout.starts, blocks, freed, own)
                yield Batch(seed, blocks, freed, own, layout)

    def _coarse(self, seed: Hosts) -> Coarse:
        shift = max(max(2 * int(seed.loads.max()), int(seed.limit)).bit_length() - 15, 0)
        if shift > self._shift:
            self._shift, self._coarse_bank = shift, np.empty((len(self.bank), self.bank[0].size), np.int16)
            np.right_shift(self.bank.reshape(len(self.bank), -1), shift, self._coarse_bank, casting="unsafe")
        loads = np.zeros((len(seed.loads), self.bank[0].size), np.int16)
        for host, load in zip(seed.action.tolist(), self._coarse_bank, strict=True):
            loads[host] += load
        return Coarse(self._coarse_bank, loads, np.int16(seed.limit >> self._shift))

    def rank(self, rankings: Sequence[Ranking]) -> list[np.ndarray]:
        """Offer every valid leaf to the rankings. Returns each batch's count of them by block."""
        vms, _, scenes = self.bank.shape
        sieves = sieves_of(rankings, vms)
        raise_bars(rankings, sieves)
        shapes = (), (4,), (4, scenes), (vms,)
        out = Survivors(*(np.empty((BATCH_SURVIVORS, *shape), np.int64) for shape in shapes))
        ones = np.bitwise_count(np.arange(1 << self.geometry.block_size)).astype(np.int64)
        room = np.empty((BATCH_LEAVES, 2), np.int64)
        counts = []
        for batch in self.batches():
            valid = room[: leaves.valid_leaves(batch.layout, batch.blocks, batch.freed, ones, room)]
            counts.append(np.bincount(valid[:, 0], minlength=len(batch.blocks)))
            # The seed is a leaf of each of its blocks, and one action needs one replay.
            valid = np.delete(valid, np.flatnonzero(valid[:, 1] == batch.own[valid[:, 0]])[1:], axis=0)
            valid = np.ascontiguousarray(valid)
            coarse = self._coarse(batch.seed)
            while len(valid):
                done, found = scan(
                    batch.seed, coarse, batch.blocks, batch.freed, batch.own, valid, sieves, out
                )
                for i in range(found):
                    rankings[out.ranking[i]].offer(out.actions[i], out.profiles[i], out.heights[i].tolist())
                if found:
                    raise_bars(rankings, sieves)
                valid = valid[done:]
        # A guess saves time and decides nothing: unless enough actions reach it, start again without it.
        misled = [ranking for ranking in rankings if ranking.guess is not None and not ranking.full]
        for ranking in misled:
            ranking.guess = None
        if misled:
            self.rank(misled)
        return counts
