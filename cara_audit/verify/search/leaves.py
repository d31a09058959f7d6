"""The blocks of a seed, and the valid leaves of each. Nothing here looks at a scene.

A leaf is a mask over its block's freed VMs: a set bit puts the VM on the block's second host.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cara_audit.compiling import kernel, lean
from cara_audit.verify.search.validity import FULL, Action, Validity, greedy_labels

# The columns of a table of blocks. START is the position of the first freed VM in the merged list.
FIRST, SECOND, START, FREED, PINNED = range(5)


@dataclass(frozen=True)
class Geometry:
    block_size: int
    subsets: int
    blocks_per_seed: int


def blocks_of(seed: Action, pressures: np.ndarray, geometry: Geometry) -> np.ndarray:
    """A seed's table of blocks, in order of their hosts. It may stop anywhere past 2^22 blocks."""
    m, hosts = geometry.block_size, len(pressures)
    by_rank = np.argsort(-pressures, kind="stable").astype(np.int32)
    p, q = np.triu_indices(hosts, 1)
    order = np.argsort(p + (hosts - 1 - q), kind="stable")  # p is already increasing
    a, b = by_rank[p[order]], by_rank[q[order]]
    sizes = np.bincount(seed).astype(np.int32)
    n = sizes[a] + sizes[b]
    room = min(geometry.blocks_per_seed or 2**22 + 1, 2**22 + 1)
    rounds = []
    for k in range(max(geometry.subsets, 1)):
        kept = np.flatnonzero(np.where(n <= m, k == 0, (k < geometry.subsets) & (k * m < n)))[:room]
        room -= len(kept)
        freed = np.minimum(n[kept], m)
        pinned = n[kept] - freed
        first, second = np.minimum(a[kept], b[kept]), np.maximum(a[kept], b[kept])
        rounds.append(np.stack([first, second, np.minimum(k * m, pinned), freed, pinned], axis=1))
        if not len(kept):
            break
    table = np.concatenate(rounds)
    return table[np.lexsort((table[:, SECOND], table[:, FIRST]))]


def tree_nodes(blocks: np.ndarray) -> np.ndarray:
    return (np.int64(1) << (blocks[:, FREED].astype(np.int64) + (blocks[:, PINNED] > 0))) - 1


class Layout(NamedTuple):
    """A seed, and the rules that its leaves must keep."""

    action: np.ndarray
    members: np.ndarray  # the VMs by host, heaviest first
    starts: np.ndarray  # of each host in `members`, and the end
    pressures: np.ndarray
    overloaded: np.ndarray  # the infeasible hosts, by decreasing pressure
    allowance: np.ndarray
    home: np.ndarray  # the seed's host that is labelled as each VM's host in the placement
    spare_moves: int  # the limit less the seed's own moves
    mean: np.ndarray
    covariance: np.ndarray
    z: float
    most_vms: int


def layout_of(seed: Action, pressures: np.ndarray, validity: Validity) -> Layout:
    model, action = validity.model, np.array(seed)
    members = model.heaviest_first[np.argsort(action[model.heaviest_first], kind="stable")]
    home, spare = action, len(seed)
    if validity.max_moves is not None:
        home = np.argsort(greedy_labels(seed, validity.reference))[list(validity.reference)]
        spare = validity.max_moves - int(np.count_nonzero(home != action))
    return Layout(
        action=action,
        members=members,
        starts=np.append(0, np.cumsum(np.bincount(action))),
        pressures=pressures,
        overloaded=np.argsort(-pressures)[: np.count_nonzero(pressures > FULL)],
        allowance=validity.allowance,
        home=home,
        spare_moves=spare,
        mean=model.mean,
        covariance=model.covariance,
        z=model.z,
        most_vms=model.most_vms,
    )


@lean
def free_vms(
    members: np.ndarray, starts: np.ndarray, blocks: np.ndarray, freed: np.ndarray, own: np.ndarray
) -> None:
    """Each block's freed VMs, and the mask that gives back the seed."""
    for i in range(len(blocks)):
        a, b = blocks[i, FIRST], blocks[i, SECOND]
        size_a, size_b = starts[a + 1] - starts[a], starts[b + 1] - starts[b]
        shorter, own[i] = min(size_a, size_b), 0
        for k in range(blocks[i, FREED]):
            position = blocks[i, START] + k
            if position < 2 * shorter:
                second, depth = position % 2 == 1, position // 2
            else:
                second, depth = size_b > size_a, position - shorter
            freed[i, k] = members[starts[b if second else a] + depth]
            own[i] |= second << k


@lean
def _subset_sums(base: int, values: np.ndarray, count: int, out: np.ndarray) -> None:
    """out[mask] = base + the values that the mask names, among the first `count`."""
    out[0] = base
    for k in range(count):
        size, value = np.uint64(1 << k), values[k]
        for i in range(size):
            out[size + i] = out[i] + value


@lean
def _subset_pressures(
    seed: Layout, pinned: np.ndarray, freed: np.ndarray, ones: np.ndarray, room: np.ndarray, out: np.ndarray
) -> None:
    """out[mask] = the pressure of the pinned VMs and the freed VMs that the mask names."""
    mean, covariance, count = seed.mean, seed.covariance, len(freed)
    values, sums, peak, variance = room[0], room[1], room[2], room[3]
    variance[0] = 0
    for vm in pinned:
        for other in pinned:
            variance[0] += covariance[vm, other]
    for k in range(count):
        base, size = covariance[freed[k], freed[k]], np.uint64(1 << k)
        for vm in pinned:
            base += 2 * covariance[freed[k], vm]
        for j in range(k):
            values[j] = 2 * covariance[freed[k], freed[j]]
        _subset_sums(base, values, k, sums)
        for i in range(size):
            variance[size + i] = variance[i] + sums[i]
    for mask in range(1 << count):
        peak[mask] = 0
    for t in range(mean.shape[1]):
        base = 0
        for vm in pinned:
            base += mean[vm, t]
        for k in range(count):
            values[k] = mean[freed[k], t]
        _subset_sums(base, values, count, sums)
        for mask in range(1 << count):
            peak[mask] = max(peak[mask], sums[mask])
    for mask in range(1 << count):
        pressure = float(peak[mask]) + seed.z * np.sqrt(float(max(variance[mask], 0)))
        out[mask] = np.inf if len(pinned) + ones[mask] > seed.most_vms else pressure


@lean
def _allowed(rest: np.ndarray, high: float, low: float, allowance: np.ndarray) -> bool:
    """Whether the other hosts' infeasible pressures, with two more merged in, stay within the reference's."""
    used = 0
    for position in range(len(allowance) + 1):
        if used < len(rest) and rest[used] >= high:
            pressure, used = rest[used], used + 1
        else:
            pressure, high, low = high, low, 0.0
        if pressure <= FULL:
            return True
        if position == len(allowance) or pressure > allowance[position]:
            break
    return False


@kernel
def valid_leaves(
    seed: Layout, blocks: np.ndarray, freed: np.ndarray, ones: np.ndarray, out: np.ndarray
) -> int:
    """Try every leaf of every block. Writes the valid ones as [block, mask] and returns their number."""
    room, pressures = np.empty((4, len(ones)), np.int64), np.empty((2, len(ones)))
    pinned, kept = np.empty((2, len(seed.action)), np.int64), np.empty(2, np.int64)
    others = np.empty(len(seed.overloaded))
    found = 0
    for i in range(len(blocks)):
        a, b, vms = blocks[i, FIRST], blocks[i, SECOND], freed[i, : blocks[i, FREED]]
        full, symmetric = (1 << len(vms)) - 1, blocks[i, PINNED] == 0
        # `straight` and `crossed` count VMs at home, under the seed's two labels and the two exchanged.
        needed, straight, crossed, from_a, from_b = -seed.spare_moves, 0, 0, 0, 0
        for side in range(2):
            host, kept[side] = blocks[i, side], 0
            for vm in seed.members[seed.starts[host] : seed.starts[host + 1]]:
                needed += seed.home[vm] == host
                bit = 0
                for k in range(len(vms)):
                    bit |= (vms[k] == vm) << k
                from_a |= bit * (seed.home[vm] == a)
                from_b |= bit * (seed.home[vm] == b)
                if bit == 0:
                    pinned[side, kept[side]] = vm
                    kept[side] += 1
                    straight += seed.home[vm] == host
                    crossed += seed.home[vm] == a + b - host
            if side == 0 or not symmetric:
                _subset_pressures(seed, pinned[side, : kept[side]], vms, ones, room, pressures[side])
        count = 0
        for host in seed.overloaded:
            if host != a and host != b:
                others[count] = seed.pressures[host]
                count += 1
        rest = others[:count]
        worst = seed.allowance[0] if len(seed.allowance) else FULL
        for step in range((full + 1) >> symmetric):
            # Gray's order keeps neighbours alike. With nothing pinned, the first VM stays where it is.
            mask = (step ^ (step >> 1)) << symmetric
            left, right = pressures[0, full ^ mask], pressures[0 if symmetric else 1, mask]
            high, low = max(left, right), min(left, right)
            if high > worst or (mask == 0 and kept[1] == 0) or (mask == full and kept[0] == 0):
                continue
            stay = straight + ones[from_a & ~mask] + ones[from_b & mask]
            swap = crossed + ones[from_b & ~mask] + ones[from_a & mask]
            if max(stay, swap) >= needed and _allowed(rest, high, low, seed.allowance):
                out[found, 0], out[found, 1] = i, mask
                found += 1
    return found
