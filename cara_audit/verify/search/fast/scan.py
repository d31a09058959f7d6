"""Replay every valid leaf on the Search bank, and keep those that may reach a ranking's bar."""

from typing import Any, NamedTuple

import numpy as np

from cara_audit.compiling import kernel, lean
from cara_audit.verify.decision.endpoints import J, R, S, V
from cara_audit.verify.search.fast.filters import (
    height,
    linear_wealth,
    masses,
    tail_evidence,
    tangent_wealth,
)
from cara_audit.verify.search.leaves import FIRST, FREED, PINNED, SECOND

UNKNOWN = 2**62  # above every height
# The order in which a profile's heights are bounded. Steps 4 to 6 tighten the certificate key's wealths.
STEPS = (R, J, V, S, S, V, R)
# Not plain ints, for each of which numba would compile a kernel again.
COARSE_STEPS: Any = np.int64(3)  # those that need no S
ROOT: Any = np.int64(-1)  # in place of a mask


class Hosts(NamedTuple):
    """A seed on the Search bank."""

    bank: np.ndarray  # [vm, time, scene]
    action: np.ndarray
    loads: np.ndarray  # [host, time, scene]
    burdens: np.ndarray  # [host][D, L, E][scene]
    total: np.ndarray  # [D, L, E][scene]
    limit: int  # capacity + tolerance, in the bank's type
    capacity: int
    kappa: float
    host_steps: float  # H0 T


class Coarse(NamedTuple):
    """A seed's loads rounded down to int16, with room for the sum of any two hosts."""

    bank: np.ndarray  # [vm, time and scene]
    loads: np.ndarray  # [host, time and scene]: sums over `bank`
    limit: Any  # an int16, rounded down too, so a host above it violates for certain


class Sieves(NamedTuple):
    """What the kernels know of the rankings. Each array's first index is the ranking."""

    directional: np.ndarray
    anchor: np.ndarray  # a profile
    factors: np.ndarray  # what turns each endpoint's integer masses into A and B
    j_heights: np.ndarray  # by integer masses: 1 + a bound on J's height, or 0 if none is known yet
    r_heights: np.ndarray  # the same for the directional key's R, where most leaves fall
    bar: np.ndarray  # the sorted heights of the action to beat, or -1 while there is none
    bar_profile: np.ndarray
    bar_action: np.ndarray
    ratio: int
    phase: float


class Survivors(NamedTuple):
    ranking: np.ndarray
    heights: np.ndarray  # upper bounds, by endpoint
    profiles: np.ndarray
    actions: np.ndarray


@lean
def severity(excess: int, capacity: int, host_steps: float, kappa: float) -> int:
    """C53(S). Multiplying by 1/capacity is exact: it is a power of two."""
    scaled = min(float(excess) * (1 / capacity) / host_steps / kappa, 1.0) * 2.0**53
    whole = np.floor(scaled)
    return int(whole) + (scaled - whole >= 0.5)


@lean
def _compare(heights: np.ndarray, bar: np.ndarray) -> int:
    """-1, 0 or 1 as four heights, once sorted, are lexicographically below, at or above the bar."""
    a, b = min(heights[0], heights[1]), max(heights[0], heights[1])
    c, d = min(heights[2], heights[3]), max(heights[2], heights[3])
    ordered = min(a, c), min(max(a, c), min(b, d)), max(max(a, c), min(b, d)), max(b, d)
    for i in range(4):
        if ordered[i] != bar[i]:
            return 1 if ordered[i] > bar[i] else -1
    return 0


@lean
def bound(sieves: Sieves, k: int, profile: np.ndarray, steps: int, heights: np.ndarray) -> int:
    """Bound a profile's heights by the first STEPS, until they are below the bar. Returns `_compare`."""
    anchor, bar, directional = sieves.anchor[k], sieves.bar[k], sieves.directional[k]
    heights[:], order = UNKNOWN, 1
    for step in range(min(steps, 4) if directional else steps):
        e = STEPS[step]
        factor = sieves.factors[k, e]
        if step < 4:
            harmful, helpful = masses(e, anchor, profile)
            if e == J and sieves.j_heights[k, harmful, helpful] > 0:
                heights[e] = sieves.j_heights[k, harmful, helpful] - 1
            elif e == R and directional and max(harmful, helpful) < sieves.r_heights.shape[1]:
                if sieves.r_heights[k, harmful, helpful] == 0:
                    y = tail_evidence(harmful * factor, helpful * factor)
                    sieves.r_heights[k, harmful, helpful] = height(y, sieves.phase, 1.0) + 1
                heights[e] = sieves.r_heights[k, harmful, helpful] - 1
            else:
                if directional or e == J:
                    y = tail_evidence(harmful * factor, helpful * factor)
                else:
                    y = sieves.ratio * linear_wealth(harmful * factor, helpful * factor, profile.shape[1])
                heights[e] = height(y, sieves.phase, 1.0)
                if e == J:
                    sieves.j_heights[k, harmful, helpful] = heights[e] + 1
        elif heights[e] > 0:
            y = sieves.ratio * tangent_wealth(anchor[e], profile[e], 2.0**53 if e == S else 1 / factor)
            heights[e] = min(heights[e], height(y, sieves.phase, 1.0))
        order = _compare(heights, bar)
        if order < 0:
            break
    return order


@lean
def _nowhere_below(profile: np.ndarray, other: np.ndarray) -> bool:
    below = 0
    for e in range(4):
        for s in range(profile.shape[1]):
            below += profile[e, s] < other[e, s]
    return below == 0


@lean
def _renumber(
    labels: np.ndarray, numbers: np.ndarray, rival: np.ndarray, racing: bool, out: np.ndarray
) -> bool:
    """Write the action of some labels. If `racing`, give up as soon as it is greater than the rival."""
    numbers[:] = -1
    hosts = 0
    for vm in range(len(labels)):
        if numbers[labels[vm]] < 0:
            numbers[labels[vm]] = hosts
            hosts += 1
        out[vm] = numbers[labels[vm]]
        if racing and out[vm] != rival[vm]:
            if out[vm] > rival[vm]:
                return False
            racing = False
    return True


@lean
def _move(bank: np.ndarray, vms: np.ndarray, old: int, new: int, load: np.ndarray) -> None:
    """Take the second host's flat load from one leaf to another, an exchange of two VMs at a time."""
    come, go = new & ~old, old & ~new
    i = j = 0
    while come >> i or go >> j:
        while come >> i and not come >> i & 1:
            i += 1
        while go >> j and not go >> j & 1:
            j += 1
        if come >> i and go >> j:
            plus, minus = vms[i], vms[j]
            for x in range(len(load)):
                load[x] += bank[plus, x] - bank[minus, x]
        elif come >> i:
            plus = vms[i]
            for x in range(len(load)):
                load[x] += bank[plus, x]
        else:
            minus = vms[j]
            for x in range(len(load)):
                load[x] -= bank[minus, x]
        i, j = i + 1, j + 1


@lean
def _count(
    load: np.ndarray, floor: np.ndarray, limit: int, rest: np.ndarray, both: np.ndarray, out: np.ndarray
) -> None:
    """J, D and L of a leaf. The first host violates where the second's load is below `floor`."""
    both[:] = 0  # the two hosts' violations, at most 2048, and a high bit for each host that has any
    for t in range(load.shape[0]):
        for s in range(load.shape[1]):
            first, second = load[t, s] < floor[t, s], load[t, s] > limit
            both[s] = (both[s] + first + second) | first << 13 | second << 14
    for s in range(len(both)):
        hosts = rest[0, s] + (both[s] >> 13 & 1) + (both[s] >> 14)
        out[J, s], out[V, s], out[R, s] = hosts > 0, hosts, rest[1, s] + (both[s] & 0x1FFF)


@lean
def replay(
    seed: Hosts, block: np.ndarray, vms: np.ndarray, mask: int, load: np.ndarray, out: np.ndarray
) -> None:
    """The exact profile of a leaf, or of the ROOT. `load` is room for one row of loads."""
    bank, loads, burdens, capacity, limit = seed.bank, seed.loads, seed.burdens, seed.capacity, seed.limit
    a, b, pinned, scenes = block[FIRST], block[SECOND], block[PINNED] > 0, len(load)
    for row in range(3):  # D, L, and E where S will be
        for s in range(scenes):
            out[row + 1, s] = seed.total[row, s] - burdens[a, row, s] - burdens[b, row, s]
    for side in range(
        2 if mask != ROOT or pinned else 0
    ):  # a root with nothing pinned leaves both hosts empty
        host = b if side else a
        for s in range(scenes):
            out[J, s] = out[R, s]  # L before this host
        for t in range(bank.shape[1]):
            for s in range(scenes):
                load[s] = loads[host, t, s]
            for k in range(len(vms)):
                vm = vms[k]
                here = mask != ROOT and host == (b if mask >> k & 1 else a)
                if here and seed.action[vm] != host:
                    for s in range(scenes):
                        load[s] += bank[vm, t, s]
                if not here and seed.action[vm] == host:
                    for s in range(scenes):
                        load[s] -= bank[vm, t, s]
            for s in range(scenes):
                out[R, s] += load[s] > limit
                out[S, s] += max(load[s] - capacity, 0)
        for s in range(scenes):
            out[V, s] += out[R, s] > out[J, s]
    for s in range(scenes):
        out[J, s], out[S, s] = out[V, s] > 0, severity(out[S, s], capacity, seed.host_steps, seed.kappa)


@kernel
def scan(
    seed: Hosts,
    coarse: Coarse,
    blocks: np.ndarray,
    freed: np.ndarray,
    own: np.ndarray,
    leaves: np.ndarray,
    sieves: Sieves,
    out: Survivors,
) -> tuple[int, int]:
    """Go through leaves [block, mask] until `out` is full. Returns the number done, and of survivors.

    A key never improves as burdens grow, so a leaf that misses the bar on coarse loads misses it on the
    true ones. Any other is dropped only if its key is certainly worse than the bar's, or certainly no
    better while its action is greater.
    """
    _, horizon, scenes = seed.bank.shape
    load, floor = np.empty((horizon, scenes), np.int16), np.empty((horizon, scenes), np.int16)
    flat_load, flat_floor = load.reshape(-1), floor.reshape(-1)
    rest, profile = np.empty((2, scenes), np.int64), np.empty((4, scenes), np.int64)
    both, room = np.empty(scenes, np.int16), np.empty(scenes, seed.bank.dtype)
    heights, labels, numbers = np.empty(4, np.int64), seed.action.copy(), np.empty(len(seed.loads), np.int64)
    block, mask, a, b, found = -1, 0, 0, 0, 0
    for leaf in range(len(leaves)):
        if found + len(sieves.bar) > len(out.ranking):
            return leaf, found
        if leaves[leaf, 0] != block:
            block = leaves[leaf, 0]
            a, b, mask = blocks[block, FIRST], blocks[block, SECOND], own[block]
            for x in range(len(flat_load)):
                flat_load[x] = coarse.loads[b, x]
                flat_floor[x] = coarse.loads[a, x] + coarse.loads[b, x] - coarse.limit
            for row in range(2):
                for s in range(scenes):
                    rest[row, s] = seed.total[row, s] - seed.burdens[a, row, s] - seed.burdens[b, row, s]
        vms = freed[block, : blocks[block, FREED]]
        _move(coarse.bank, vms, mask, leaves[leaf, 1], flat_load)
        mask = leaves[leaf, 1]
        _count(load, floor, coarse.limit, rest, both, profile)
        exact = False
        for k in range(len(sieves.bar)):
            if not exact:
                if bound(sieves, k, profile, COARSE_STEPS, heights) < 0:
                    continue
                replay(seed, blocks[block], vms, mask, room, profile)
                exact = True
            no_better = sieves.bar[k, 0] >= 0 and _nowhere_below(profile, sieves.bar_profile[k])
            order = bound(sieves, k, profile, 4 if no_better else len(STEPS), heights)
            if order < 0:
                continue
            no_better |= order == 0 and not sieves.directional[k]
            for i in range(len(vms)):
                labels[vms[i]] = b if mask >> i & 1 else a
            if _renumber(labels, numbers, sieves.bar_action[k], no_better, out.actions[found]):
                out.ranking[found] = k
                for e in range(4):
                    out.heights[found, e] = heights[e]
                    for s in range(scenes):
                        out.profiles[found, e, s] = profile[e, s]
                found += 1
            for vm in vms:
                labels[vm] = seed.action[vm]
    return len(leaves), found
