"""The hot loops of the search: masses of every root, and of every valid leaf of an opened block.

Masses are eight integers: the harmful and the helpful numerator for each of J, V, R, S.
"""

from typing import NamedTuple

import numpy as np

from cara_audit.engine.kernel import Array, helper, kernel, lean, word
from cara_audit.engine.placement.burdens import Scale, Tally, add_loads, host_overload, severity_count
from cara_audit.engine.placement.feasibility import Demand, moments, pressure_of, within
from cara_audit.engine.placement.model import CAPACITY


class Seeds(NamedTuple):
    """What the kernels know of each seed, so that a leaf replays two hosts only. See also `BlockList`."""

    listed: Array
    starts: Array
    pressures: Array
    hosts: Array  # [seed, host, (L, E), scene]
    rows: Array  # [seed, (D, L, E), scene]


class Frame(NamedTuple):
    """A search as the kernels take it."""

    loads: Array  # the Search bank
    scale: Scale
    seeds: Seeds
    blocks: Array
    anchor: Array  # (D, L, C53 of S) by scene


class Validity(NamedTuple):
    demand: Demand
    allowance: Array
    weights: Array
    by_model: bool
    named: bool  # whether the hosts are an inventory's, so that they differ and may be empty


@helper
def _unpack(listed: Array, starts: Array, blocks: Array, block: int, lists: Array, counts: Array) -> None:
    """lists[0] and lists[1] = the VMs held on each host; lists[2] = the freed ones."""
    seed, first, freed = blocks[block, 0], blocks[block, 3], blocks[block, 4]
    counts[0] = counts[1] = counts[2] = 0
    position = 0
    for depth in range(listed.shape[1]):
        before = position
        for side in range(2):
            host = blocks[block, 1 + side]
            if starts[seed, host] + depth < starts[seed, host + 1]:
                row = 2 if first <= position < first + freed else side
                lists[row, counts[row]] = listed[seed, starts[seed, host] + depth]
                counts[row] += 1
                position += 1
        if position == before:
            break


@helper
def _rest(rows: Array, hosts: Array, blocks: Array, block: int, rest: Array) -> None:
    """D, L, E of the seed without the block's two hosts."""
    seed, a, b = blocks[block, 0], blocks[block, 1], blocks[block, 2]
    for s in range(rest.shape[1]):
        rest[0, s] = rows[seed, 0, s] - (hosts[seed, a, 0, s] > 0) - (hosts[seed, b, 0, s] > 0)
    for k in range(2):
        for s in range(rest.shape[1]):
            rest[1 + k, s] = rows[seed, 1 + k, s] - hosts[seed, a, k, s] - hosts[seed, b, k, s]


@lean
def masses_of(rest: Array, pair: Array, anchor: Array, scale: Scale, out: Array, row: int) -> None:
    """Masses of `rest` plus two hosts, against an anchor given as (D, L, C53 of S) by scene."""
    harm_j = help_j = harm_v = help_v = harm_r = help_r = harm_s = help_s = 0
    for s in range(rest.shape[1]):
        hosts = rest[0, s] + (pair[0, 0, s] > 0) + (pair[1, 0, s] > 0)
        harm_j += (hosts > 0) & (anchor[0, s] == 0)
        help_j += (hosts == 0) & (anchor[0, s] > 0)
        harm_v += max(hosts - anchor[0, s], 0)
        help_v += max(anchor[0, s] - hosts, 0)
        steps = rest[1, s] + pair[0, 0, s] + pair[1, 0, s]
        harm_r += max(steps - anchor[1, s], 0)
        help_r += max(anchor[1, s] - steps, 0)
        gain = anchor[2, s] - severity_count(rest[2, s] + pair[0, 1, s] + pair[1, 1, s], scale)
        harm_s += max(-gain, 0) >> 13
        help_s += (max(gain, 0) + 8191) >> 13
    out[row, 0], out[row, 1], out[row, 2], out[row, 3] = harm_j, help_j, harm_v, help_v
    out[row, 4], out[row, 5], out[row, 6], out[row, 7] = harm_r, help_r, harm_s, help_s


@kernel
def replay_nodes(frame: Frame, nodes: Array, rows: Array) -> Array:
    """Masses of each node (block, mask), where mask -1 is the root; and its D, L, E, if `rows` has room."""
    loads, scale, seeds, blocks, anchor = frame
    vms, horizon, scenes = loads.shape
    lists, counts = np.empty((3, vms), np.int64), np.empty(3, np.int64)
    nothing, scratch = np.zeros((1, horizon, scenes), loads.dtype), np.empty((1, 1, scenes), loads.dtype)
    rest, pair = np.empty((3, scenes), np.int64), np.zeros((2, 2, scenes), loads.dtype)
    tally = Tally(loads, nothing, scratch, scale, pair)
    out, was_loaded = np.empty((len(nodes), 8), np.int64), False
    for node in range(len(nodes)):
        block, mask = nodes[node, 0], nodes[node, 1]
        _unpack(seeds.listed, seeds.starts, blocks, block, lists, counts)
        _rest(seeds.rows, seeds.hosts, blocks, block, rest)
        for k in range(counts[2] if mask >= 0 else 0):
            side = mask >> k & 1
            lists[side, counts[side]] = lists[2, k]
            counts[side] += 1
        loaded = counts[0] + counts[1] > 0
        for side in range(2 if loaded or was_loaded else 0):
            host_overload(tally, word(0), lists, side, counts[side], blocks[block, 1 + side], side)
        was_loaded = loaded
        masses_of(rest, pair, anchor, scale, out, node)
        for s in range(scenes if node < len(rows) else 0):
            rows[node, 0, s] = rest[0, s] + (pair[0, 0, s] > 0) + (pair[1, 0, s] > 0)
            rows[node, 1, s] = rest[1, s] + pair[0, 0, s] + pair[1, 0, s]
            rows[node, 2, s] = rest[2, s] + pair[0, 1, s] + pair[1, 1, s]
    return out


@helper
def _subset_pressures(
    demand: Demand, lists: Array, counts: Array, side: int, means: Array, variances: Array, out: Array
) -> None:
    """out[side, mask] = the pressure of the side's held VMs with the freed VMs in mask; -1 if empty."""
    mean, covariance, held = demand.mean, demand.covariance, counts[side]
    dense = len(covariance) > 1
    peak, variances[0, 0] = moments(demand, lists, side, held, means[0])
    variances[1, 0] = held
    out[side, 0] = pressure_of(demand, peak, variances[0, 0], held) if held else -1.0
    for k in range(counts[2]):
        vm = lists[2, k]
        alone = covariance[vm if dense else 0, vm]
        for other in range(held if dense else 0):
            alone += 2 * covariance[vm, lists[side, other]]
        # Row 2 holds what this VM adds to the variance of each subset of the earlier ones.
        variances[2, 0] = alone
        for other in range(k):
            shared = covariance[vm, lists[2, other]] if dense else 0
            for mask in range(1 << other):
                variances[2, mask | 1 << other] = variances[2, mask] + 2 * shared
        for smaller in range(1 << k):
            mask, peak = smaller | 1 << k, 0
            for t in range(mean.shape[1]):
                means[mask, t] = means[smaller, t] + mean[vm, t]
                peak = max(peak, means[mask, t])
            variances[0, mask] = variances[0, smaller] + variances[2, smaller]
            variances[1, mask] = variances[1, smaller] + 1
            out[side, mask] = pressure_of(demand, peak, variances[0, mask], variances[1, mask])


@kernel
def leaf_masses(frame: Frame, validity: Validity, chosen: Array, lawful: Array, out: Array) -> int:
    """Write (eight masses, block, mask) for each valid leaf of the chosen blocks; return how many.

    With named hosts, lawful[position in chosen, mask] says which leaves keep the rules.
    """
    loads, scale, seeds, blocks, anchor = frame
    demand, allowance, weights, by_model, named = validity
    vms, horizon, scenes = loads.shape
    widest = 1
    for block in chosen:
        widest = max(widest, 1 << blocks[block, 4])
    lists, counts = np.empty((5, vms), np.int64), np.empty(5, np.int64)
    means, variances = np.empty((widest, horizon), np.int64), np.empty((3, widest), np.int64)
    table, after = np.empty((2, widest)), np.empty(seeds.pressures.shape[1])
    held, scratch = np.zeros((2, horizon, scenes), loads.dtype), np.empty((1, 1, scenes), loads.dtype)
    rest, pair = np.empty((3, scenes), np.int64), np.empty((2, 2, scenes), loads.dtype)
    tally = Tally(loads, held, scratch, scale, pair)
    found, held_before = word(0), False
    for position in range(len(chosen)):
        block = chosen[position]
        _unpack(seeds.listed, seeds.starts, blocks, block, lists, counts)
        _rest(seeds.rows, seeds.hosts, blocks, block, rest)
        seed, full, holds = blocks[block, 0], (1 << counts[2]) - 1, counts[0] + counts[1] > 0
        for side in range(2 if holds else 1):
            _subset_pressures(demand, lists, counts, side, means, variances, table)
        if holds or held_before:
            for side in range(2):
                add_loads(loads, lists, side, counts[side], held, side)
        held_before, other = holds, 1 if holds else 0
        weight_a, weight_b = weights[blocks[block, 1]], weights[blocks[block, 2]]
        # Two bare, unnamed hosts are alike, so the last freed VM stays on the first.
        for mask in range(full + 1 if holds or named else (full + 1) // 2):
            first, second = table[0, full ^ mask] * weight_a, table[other, mask] * weight_b
            if not (lawful[position, mask] if named else first >= 0 and second >= 0):
                continue
            if by_model and max(first, second) > CAPACITY:
                if len(allowance) == 0:
                    continue
                for host in range(len(after)):
                    after[host] = seeds.pressures[seed, host]
                after[blocks[block, 1]], after[blocks[block, 2]] = first, second
                if not within(after, allowance):
                    continue
            counts[3] = counts[4] = 0
            for k in range(counts[2]):
                row = 3 + (mask >> k & 1)
                lists[row, counts[row]] = lists[2, k]
                counts[row] += 1
            for side in range(2):
                host = blocks[block, 1 + side]
                host_overload(tally, side * other, lists, 3 + side, counts[3 + side], host, side)
            masses_of(rest, pair, anchor, scale, out, found)
            out[found, 8], out[found, 9] = block, mask
            found += 1
    return found
