"""Which leaves of a block are valid. All masks of many blocks are judged at once, as [mask, block]."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from cara_audit.verify.decision.rules import Rulebook
from cara_audit.verify.search.labels import greedy_labels
from cara_audit.verify.search.neighbourhood import Leaves, Neighbourhood, subset_sums
from cara_audit.verify.search.pressure import FULL


class Side:
    """One of the two hosts of some blocks that free equally many VMs, in each of their leaves."""

    def __init__(self, labels: np.ndarray, host: np.ndarray, freed: np.ndarray, second: bool) -> None:
        self.host = host
        self.freed = freed  # [bit, block]
        self.columns = np.arange(len(host))
        self.seeded = labels == host[:, None]  # [block, vm]: on this host in the seed
        self.held = self.seeded.copy()
        self.held[self.columns, freed] = False
        # The first host has a mask's complement, and the complements are the masks in reverse.
        self.order = slice(None, None, 1 if second else -1)
        self.present = np.arange(1 << len(freed))[self.order, None]  # the bits of the freed VMs that it has
        self.size = self.held.sum(axis=1) + np.bitwise_count(self.present)

    def bits(self, flags: np.ndarray) -> np.ndarray:
        """The mask of each block's freed VMs that have a flag, from flags [block, vm]."""
        return (flags[self.columns, self.freed] << np.arange(len(self.freed))[:, None]).sum(axis=0)

    def count(self, flags: np.ndarray) -> np.ndarray:
        """How many of its VMs have a flag."""
        return (flags & self.held).sum(axis=1) + np.bitwise_count(self.present & self.bits(flags))

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sums over its VMs of values [vm, k], as [mask, k, block]."""
        return subset_sums(values[self.freed].transpose(0, 2, 1).copy(), (self.held @ values).T)[self.order]

    def variance(self, covariance: np.ndarray, of_seed: np.ndarray) -> np.ndarray:
        """Only the pairs with a freed VM in them differ from the seed's."""
        links = 2 * np.einsum("kbv,bv->kb", covariance[self.freed], self.held)
        sums = np.zeros((1, len(self.host)), np.int64)
        for k, vm in enumerate(self.freed):
            added = subset_sums(2 * covariance[vm, self.freed[:k]], links[k] + covariance[vm, vm])
            sums = np.concatenate([sums, sums + added])
        return of_seed - sums[self.bits(self.seeded), self.columns] + sums[self.order]


class Keeping:
    """Whether one side keeps the rules in each leaf. The seed does, so only a freed VM can break one."""

    def __init__(self, rules: Rulebook, labels: np.ndarray, side: Side, other: Side) -> None:
        self.rules = rules
        self.labels = labels
        self.side = side
        self.other = other
        self.guests = rules.home != side.host[:, None]  # [block, vm]: would not be at home here

    def in_all(self) -> np.ndarray:
        side = self.side
        inventory = self.rules.inventory
        kept = (side.total(self.rules.sizes) <= self.rules.room[side.host].T).all(axis=1)
        if not inventory.mend:
            kept |= side.count(self.guests) == 0
        for bit, vm in enumerate(side.freed):
            content = self._may_stand(vm)
            if inventory.together:
                content = content & self._has_company(vm)
            if inventory.apart:
                content = content & ~self._meets_a_rival(vm)
            absent = (side.present >> bit) & 1 == 0
            kept &= content | absent
        return kept

    def _may_stand(self, vm: np.ndarray) -> np.ndarray:
        rules = self.rules
        host = self.side.host
        as_guest = rules.may_use[vm, host] & ~rules.pinned[vm]
        at_home = ~(rules.denied[vm, host] & rules.inventory.mend)
        return np.where(rules.home[vm] == host, at_home, as_guest)

    def _has_company(self, vm: np.ndarray) -> np.ndarray:
        company = self.rules.company == self.rules.company[vm, None]
        return self.side.count(company) == company.sum(axis=1)

    @cached_property
    def _unfreed_in_zone(self) -> np.ndarray:
        """[block, vm]: not freed, and in this host's zone."""
        flags = self.rules.zones[self.labels] == self.rules.zones[self.side.host, None]
        flags[self.side.columns, self.side.freed] = False
        return flags

    def _meets_a_rival(self, vm: np.ndarray) -> np.ndarray:
        """Without `mend`, two rivals that are both at home may stay as they are."""
        rules = self.rules
        rivals = np.zeros(self.labels.shape, bool)
        for flags, one in zip(rivals, vm.tolist(), strict=True):
            flags[list(rules.rivals(one))] = True
        strict = ((rules.home[vm] != self.side.host) | rules.inventory.mend)[:, None]
        meets = (rivals & self._unfreed_in_zone & (strict | (self.labels != rules.home))).any(axis=1)
        for side in (self.side, self.other):
            near = rules.zones[side.host] == rules.zones[self.side.host]
            bits = side.bits(rivals & (strict | (rules.home != side.host[:, None])))
            meets = meets | (near & ((side.present & bits) != 0))
        return meets


class Judge:
    def __init__(self, neighbourhood: Neighbourhood) -> None:
        self.neighbourhood = neighbourhood
        self.validity = neighbourhood.validity
        self.counts = np.full(len(neighbourhood.nodes), -1, np.int16)  # of valid leaves, once judged
        means = self.validity.model.mean
        self._means = means.astype(np.int32) if means.sum(axis=0).max() < 2**31 else means  # for speed

    def batches(self, indices: np.ndarray) -> Iterator[np.ndarray]:
        """Blocks, as many at a time as can be judged in a few megabytes."""
        m = self.neighbourhood.geometry.block_size
        vms, horizon = self.validity.model.mean.shape
        batch = max(1, 2**20 // (max(horizon, 16) * 2**m + m * vms))
        return (indices[start : start + batch] for start in range(0, len(indices), batch))

    def leaves(self, indices: np.ndarray) -> tuple[Leaves, np.ndarray]:
        """The valid leaves of some blocks, in order, and which of them are their seeds themselves."""
        sizes = self.neighbourhood.blocks.size[indices]
        valid = np.zeros((len(indices), 1 << int(sizes.max(initial=0))), bool)
        moves = np.zeros(valid.shape, np.int64)
        own = np.zeros(len(indices), np.int64)
        for size in set(sizes.tolist()):
            alike = np.flatnonzero(sizes == size)
            valid[alike, : 1 << size], moves[alike, : 1 << size], own[alike] = self._judge(
                indices[alike], size
            )
        self.counts[indices] = valid.sum(axis=1)
        rows, masks = np.divmod(np.flatnonzero(valid), valid.shape[1])
        return Leaves(indices[rows], masks, moves[rows, masks]), masks == own[rows]

    def _judge(self, indices: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        validity = self.validity
        blocks = self.neighbourhood.blocks.take(indices)
        labels = self.neighbourhood.labels[blocks.seed]
        a, b = (Side(labels, blocks.hosts[:, k], blocks.freed.T[:size], k == 1) for k in (0, 1))
        own = b.bits(b.seeded)
        moves = np.zeros((1 << size, len(indices)), np.int64)
        if validity.rules is not None:
            valid = (
                Keeping(validity.rules, labels, a, b).in_all()
                & Keeping(validity.rules, labels, b, a).in_all()
            )
            moves = self._moves(labels, validity.rules.home[None], (a, b), (a, b))
            valid &= moves <= (validity.max_moves or labels.shape[1])
        else:
            # With nothing held, a mask and its complement are one leaf: keep the last VM where it is.
            valid = blocks.holds | ((b.present ^ own) >> size - 1 == 0)
            valid &= (a.size > 0) & (b.size > 0)
            if validity.max_moves is not None:
                counts = (self._moves(labels, self._homes[blocks.seed], (a, b), x) for x in ((a, b), (b, a)))
                valid &= np.minimum(*counts) <= validity.max_moves
        if validity.by_model:
            valid &= self._no_more_infeasible(blocks.seed, (a, b))
        return valid.T, moves.T, own

    @cached_property
    def _homes(self) -> np.ndarray:
        """Without rules, the host of each seed that is labelled as each VM's host in the placement."""
        placement = self.validity.reference
        labels = (greedy_labels(seed, placement) for seed in self.neighbourhood.seeds)
        return np.array([np.argsort(own)[list(placement)] for own in labels], np.int16)

    @staticmethod
    def _moves(
        labels: np.ndarray, home: np.ndarray, sides: tuple[Side, Side], names: tuple[Side, Side]
    ) -> np.ndarray:
        """The VMs that are not at home, when the two hosts bear these names."""
        elsewhere = ((labels != home) & ~sides[0].seeded & ~sides[1].seeded).sum(axis=1)
        first, second = (x.count(home != name.host[:, None]) for x, name in zip(sides, names, strict=True))
        return elsewhere + first + second

    def _place(self, pressures: np.ndarray) -> np.ndarray:
        """How many places in the reference's list could hold each host, or one more than all if feasible."""
        allowance = self.validity.allowance
        return np.where(
            pressures > FULL, np.searchsorted(-allowance, -pressures, "right"), len(allowance) + 1
        )

    def _no_more_infeasible(self, seeds: np.ndarray, sides: tuple[Side, Side]) -> np.ndarray:
        """That holds just when, for every k, at most k hosts need one of the first k places (Hall)."""
        model = self.validity.model
        places = []
        columns = np.arange(len(seeds))
        last = len(self.validity.allowance) + 1
        others = self._place(self.neighbourhood.pressures[seeds])
        for side in sides:
            others[columns, side.host] = last
            variance = side.variance(model.covariance, self.neighbourhood.variances[seeds, side.host])
            pressure = model.pressure(side.total(self._means).max(axis=1), variance, side.size)
            places.append(
                self._place(pressure * (1 if model.tightness is None else model.tightness[side.host]))
            )
        needs = np.zeros((last + 1, len(seeds)), np.int64)
        np.add.at(needs, (others, columns[:, None]), 1)
        spare = np.arange(last + 1)[:, None] - np.cumsum(needs, axis=0)
        spare[last] = 2  # feasible hosts need no place
        spare = np.minimum.accumulate(spare[::-1])[::-1]  # the least, from each k on
        low = np.minimum(*places)
        high = np.maximum(*places)
        return (spare[0] >= 0) & (spare[low, columns] >= 1) & (spare[high, columns] >= 2)
