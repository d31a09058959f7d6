"""The inventory: which pairs of hosts of which seeds are recomposed, and which VMs each block frees."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.actions import Action, as_array, greedy_labels
from cara_audit.engine.placement.burdens import Scale, replay_hosts
from cara_audit.engine.placement.feasibility import Problem, decreasing, pressures, solo_pressures
from cara_audit.errors import InputError
from cara_audit.protocol.settings import Settings

MAX_BLOCKS = 2**22
MAX_INVENTORY = 2**31


class Seeds(NamedTuple):
    """What the kernels know of each seed, so that a leaf replays two hosts only."""

    actions: Array  # [seed, vm]
    listed: Array  # [seed, position]: VMs by host, then by decreasing pressure when alone
    starts: Array  # [seed, host + 1]: where each host begins in `listed`
    pressures: Array  # [seed, host]
    hosts: Array  # [seed, host, (L, E), scene]
    rows: Array  # [seed, (D, L, E), scene]
    labels: Array  # [seed, host]: the operator's host that each one stands for
    homes: Array  # [vm]: the operator's host
    spare_moves: Array  # [seed]


@dataclass(frozen=True)
class Inventory:
    problem: Problem
    loads: Array  # the Search bank
    scale: Scale
    seeds: Seeds
    blocks: Array  # [block, (seed, host a, host b, first freed position, freed VMs)]
    nodes: Array  # [block]


def _seed_blocks(sizes: Array, host_pressures: Array, settings: Settings) -> Array:
    """Rows (a, b, first, freed, nodes), in the order that the format gives."""
    m, hosts = settings.block_size, len(sizes)
    hot, cool = np.triu_indices(hosts, 1)
    ranked = decreasing(host_pressures)
    order = np.lexsort((hot, hot - cool))
    a, b = np.sort([ranked[hot[order]], ranked[cool[order]]], axis=0)
    held = sizes[a] + sizes[b]
    rounds = []
    for k in range(max(1, settings.subsets)):
        chosen = k * m < held if settings.subsets else held <= m
        n = held[chosen]
        freed = np.minimum(n, m)
        nodes = (1 << (freed + (n > m))) - 1
        rounds.append(np.stack([a[chosen], b[chosen], np.minimum(k * m, n - freed), freed, nodes], axis=1))
    return np.concatenate(rounds)[: settings.blocks_per_seed or None]


def inventory(
    seeds: Sequence[Action], problem: Problem, loads: Array, scale: Scale, settings: Settings
) -> Inventory:
    actions, homes, scenes = as_array(seeds), as_array(problem.reference), loads.shape[2]
    count, vms = actions.shape
    host_pressures = np.array([pressures(problem.demand, seed) for seed in seeds])
    sizes = np.array([np.bincount(action) for action in actions])
    parts, total = [], 0
    for index in range(count):
        part = _seed_blocks(sizes[index], host_pressures[index], settings)
        parts.append(np.column_stack([np.full(len(part), index), part]))
        total += len(part)
        if total > MAX_BLOCKS:
            break
    blocks = np.concatenate(parts)
    if total > MAX_BLOCKS or blocks[:, 5].sum() > MAX_INVENTORY:
        raise InputError(
            f"the search has over {MAX_BLOCKS:,} blocks or {MAX_INVENTORY:,} nodes: "
            "set blocks_per_seed in a study file, and start a new ledger"
        )
    hosts, rows = (
        np.empty((count, problem.target, 2, scenes), loads.dtype),
        np.empty((count, 3, scenes), np.int64),
    )
    for index in range(count):
        replay_hosts(loads, actions[index], scale, hosts[index], rows[index])
    if problem.max_moves is None:
        labels, spare = np.zeros_like(sizes), np.full(count, 2 * vms)
    else:
        labels = np.array([greedy_labels(seed, problem.reference) for seed in seeds])
        spare = problem.max_moves - (np.take_along_axis(labels, actions, axis=1) != homes).sum(axis=1)
    by_size = decreasing(solo_pressures(problem.demand))
    listed = by_size[np.argsort(actions[:, by_size], axis=1, kind="stable")]
    starts = np.column_stack([np.zeros(count, np.int64), sizes.cumsum(axis=1)])
    known = Seeds(
        actions, np.ascontiguousarray(listed), starts, host_pressures, hosts, rows, labels, homes, spare
    )
    return Inventory(problem, loads, scale, known, np.ascontiguousarray(blocks[:, :5]), blocks[:, 5])
