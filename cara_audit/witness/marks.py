"""Marks, by which a witness knows a test or a fleet again in another ledger.

A test is an action against an incumbent, on an environment or on users' loads. Its marks are hashes of those
alone, so they stay the same under any constant, key, name or format. A fleet has marks of its VMs' names, and
marks of its loads that no action changes.
"""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

KEPT = 256
SHARED = 32  # two tests are the same if one in this many of the earlier one's marks is met again
SHARED_NAMES = 4  # the same for names, of which unrelated fleets often have a few in common
_VALUES_AT_ONCE = 1 << 22
_RUN = 32  # changes of one VM's load that make a mark; a power of two
_RUN_MARKS = 64 * KEPT  # enough to know a fleet again inside one that is many times its size


@dataclass(frozen=True)
class Marks:
    cell: str
    values: np.ndarray  # uint64, increasing
    ages: np.ndarray  # for each, the number of steps from its first occurrence to the end of the loads

    def sample(self) -> "Marks":
        """The least marks. Being hashes, they are a fair sample of the steps."""
        return Marks(self.cell, self.values[:KEPT], self.ages[:KEPT])

    def growth_since(self, earlier: "Marks", one_in: int = SHARED) -> int | None:
        """By how many steps these loads reach past the earlier ones. None if too few marks are met again."""
        if not len(self.values):
            return None
        places = np.searchsorted(self.values, earlier.values).clip(max=len(self.values) - 1)
        met = self.values[places] == earlier.values
        if not met.any() or one_in * met.sum() < len(met):
            return None
        return int(np.median(self.ages[places][met] - earlier.ages[met]))


def _of_texts(cell: str, texts: Iterable[str]) -> Marks:
    hashes = [int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "big") for text in texts]
    values = np.unique(np.array(hashes, np.uint64))
    return Marks(cell, values, np.zeros(len(values), np.int64))


def of_environment(cell: str, seed: str, incumbent: Sequence[int], action: Sequence[int]) -> Marks:
    """One mark, for a synthetic environment with this seed."""
    return _of_texts(cell, [f"{seed} {list(incumbent)} {list(action)}"])


def of_names(vms: Iterable[str]) -> Marks:
    return _of_texts("fleet", (name.strip().casefold() for name in vms))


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
    before = np.concatenate([_spread(part, incumbent) for part in parts])
    after = np.concatenate([_spread(part, action) for part in parts])
    steps = np.flatnonzero(before != after)
    values, first = np.unique(_mix(_mix(before) + after)[steps], return_index=True)
    return Marks(cell, values, loads.shape[1] - steps[first])


def _runs(loads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A hash of each lively run of changes in each VM's load, whatever the unit, and its first step."""
    earlier = loads[:, :-1].astype(np.float64)
    later = loads[:, 1:].astype(np.float64)
    hashes = np.rint(later / np.maximum(earlier + later, 1) * 2**16).astype(np.uint64)
    changes = (earlier != later).astype(np.uint8)
    width = 1
    while width < _RUN:
        hashes = _mix(hashes[:, :-width] + 1) + hashes[:, width:]
        changes = changes[:, :-width] + changes[:, width:]
        width *= 2
    lively = changes >= _RUN // 2  # quiet VMs look alike in every fleet
    return _mix(hashes[lively]), np.nonzero(lively)[1]


def of_fleet(loads: np.ndarray) -> Marks:
    """The least marks of loads [vm, step]. Each is of one VM, so VMs may come and go."""
    values = np.empty(0, np.uint64)
    starts = np.empty(0, np.int64)
    height = max(_VALUES_AT_ONCE // loads.shape[1], 1)
    for top in range(0, len(loads), height):
        more, their_starts = _runs(loads[top : top + height])
        if len(values) == _RUN_MARKS:  # spares sorting those that cannot be among the least
            their_starts = their_starts[more < values[-1]]
            more = more[more < values[-1]]
        values, first = np.unique(np.concatenate([values, more]), return_index=True)
        starts = np.concatenate([starts, their_starts])[first[:_RUN_MARKS]]
        values = values[:_RUN_MARKS]
    return Marks("fleet", values, loads.shape[1] - starts)
