"""Marks, by which a witness knows a test again in another ledger.

A test is an action against an incumbent, on an environment or on users' loads. Its marks are hashes of those
alone, so they stay the same under any constant, key, name or format.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

KEPT = 256
SHARED = 32  # two tests are the same if one in this many of the earlier one's marks is met again
_VALUES_AT_ONCE = 1 << 22


@dataclass(frozen=True)
class Marks:
    cell: str
    values: np.ndarray  # uint64, increasing
    ages: np.ndarray  # for each, the number of steps from its first occurrence to the end of the loads

    def sample(self) -> "Marks":
        """The least marks. Being hashes, they are a fair sample of the steps."""
        return Marks(self.cell, self.values[:KEPT], self.ages[:KEPT])

    def growth_since(self, earlier: "Marks") -> int | None:
        """By how many steps these loads reach past those of the same test before. None for another test."""
        if not len(self.values):
            return None
        places = np.searchsorted(self.values, earlier.values).clip(max=len(self.values) - 1)
        met = self.values[places] == earlier.values
        if not met.any() or SHARED * met.sum() < len(met):
            return None
        return int(np.median(self.ages[places][met] - earlier.ages[met]))


def of_environment(cell: str, seed: str, incumbent: Sequence[int], action: Sequence[int]) -> Marks:
    """One mark, for a synthetic environment with this seed."""
    digest = hashlib.sha256(f"{seed} {list(incumbent)} {list(action)}".encode()).digest()
    return Marks(cell, np.array([int.from_bytes(digest[:8], "big")], np.uint64), np.zeros(1, np.int64))


def _mix(values: np.ndarray) -> np.ndarray:
    """SplitMix64's finaliser. It leaves 0 as 0, so an empty host adds nothing to a sum."""
    values = (values ^ (values >> 30)) * 0xBF58476D1CE4E5B9
    values = (values ^ (values >> 27)) * 0x94D049BB133111EB
    return values ^ (values >> 31)


def _spread(loads: np.ndarray, action: Sequence[int]) -> np.ndarray:
    """For each step, a hash of the hosts' shares of the total load, whatever their order and the unit."""
    order = np.argsort(action)
    starts = np.unique(np.asarray(action)[order], return_index=True)[1]
    hosts = np.add.reduceat(loads[order].astype(np.float64), starts)
    shares = np.rint(hosts / np.maximum(hosts.sum(axis=0), 1) * 2**20)
    return _mix(shares.astype(np.uint64)).sum(axis=0, dtype=np.uint64)


def of_loads(cell: str, loads: np.ndarray, incumbent: Sequence[int], action: Sequence[int]) -> Marks:
    """A mark for each step of loads [vm, step] in which the action changes what the hosts carry."""
    width = max(_VALUES_AT_ONCE // len(loads), 1)
    parts = [loads[:, start : start + width] for start in range(0, loads.shape[1], width)]
    before, after = (np.concatenate([_spread(part, a) for part in parts]) for a in (incumbent, action))
    steps = np.flatnonzero(before != after)
    values, first = np.unique(_mix(_mix(before) + after)[steps], return_index=True)
    return Marks(cell, values, loads.shape[1] - steps[first])
