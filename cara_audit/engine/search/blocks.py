"""The blocks of a search: which pairs of hosts of which seeds are recomposed, and which VMs each frees.

A leaf of a block is a mask whose bit k sends freed VM k to the block's second host.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.actions import Action, as_array, canonical
from cara_audit.engine.placement.feasibility import Problem, decreasing, solo_pressures
from cara_audit.engine.placement.rules import Rules
from cara_audit.errors import InputError
from cara_audit.protocol.settings import Settings

MAX_BLOCKS = 2**22
MAX_INVENTORY = 2**31
_FIRST_DEPTH = 64


@dataclass(frozen=True)
class BlockList:
    problem: Problem
    seeds: Array  # [seed, vm]
    listed: Array  # [seed, position]: VMs by host, then by decreasing pressure when alone
    starts: Array  # [seed, host + 1]: where each host begins in `listed`
    pressures: Array  # [seed, host]
    blocks: Array  # [block, (seed, host a, host b, first freed position, freed VMs)]
    nodes: Array  # [block]

    def members(self, block: int) -> tuple[Array, Array, Array]:
        """The VMs that a block holds on its first host, those on its second, and those that it frees."""
        seed, a, b, first, count = self.blocks[block].tolist()
        starts = self.starts[seed]
        one, other = (self.listed[seed, starts[host] : starts[host + 1]].tolist() for host in (a, b))
        short = min(len(one), len(other))
        merged = [
            *(vm for pair in zip(one, other, strict=False) for vm in pair),
            *one[short:],
            *other[short:],
        ]
        freed = merged[first : first + count]
        held = (as_array([vm for vm in vms if vm not in freed]) for vms in (one, other))
        return next(held), next(held), as_array(freed)

    def action(self, block: int, mask: int) -> Action:
        seed, *hosts = self.blocks[block, :3].tolist()
        action = self.seeds[seed].tolist()
        for k, vm in enumerate(self.members(block)[2].tolist()):
            action[vm] = hosts[mask >> k & 1]
        return tuple(action) if self.problem.rules else canonical(action)


def _pairs(sizes: Array, ranked: Array, rules: Rules | None, depth: int) -> tuple[Array, Array]:
    """The pairs of hosts that may have blocks, in order, whose ranks p < q have p + (H - 1 - q) < `depth`."""
    total, hot = np.tril_indices(depth)
    a, b = np.sort([ranked[hot], ranked[len(ranked) - 1 - total + hot]], axis=0)
    if rules is None:
        return a, b
    usable = (rules.clusters[a] == rules.clusters[b]) & ~rules.drained[a] & ~rules.drained[b]
    usable &= sizes[a] + sizes[b] > 0
    return a[usable], b[usable]


def _seed_blocks(sizes: Array, host_pressures: Array, problem: Problem, settings: Settings) -> Array:
    """Rows (a, b, first, freed, nodes), in the order that the format gives."""
    m = settings.block_size
    rules = problem.rules
    ranked = decreasing(host_pressures)
    deepest = len(sizes) - 1
    depth = min(_FIRST_DEPTH, deepest) if settings.blocks_per_seed and settings.subsets else deepest
    a, b = _pairs(sizes, ranked, rules, depth)
    while depth < deepest and len(a) < settings.blocks_per_seed:  # each pair has a block in round 0
        depth = min(2 * depth, deepest)
        a, b = _pairs(sizes, ranked, rules, depth)
    held = sizes[a] + sizes[b]
    rounds = []
    for k in range(max(1, settings.subsets)):
        chosen = k * m < held if settings.subsets else held <= m
        n = held[chosen]
        freed = np.minimum(n, m)
        nodes = (1 << (freed + ((n > m) | bool(rules)))) - 1
        rounds.append(np.stack([a[chosen], b[chosen], np.minimum(k * m, n - freed), freed, nodes], axis=1))
    return np.concatenate(rounds)[: settings.blocks_per_seed or None]


def list_blocks(seeds: Sequence[Action], problem: Problem, settings: Settings) -> BlockList:
    actions = as_array(seeds)
    host_pressures = np.array([problem.pressures(seed) for seed in seeds])
    sizes = np.array([np.bincount(action, minlength=problem.target) for action in actions])
    parts, total = [], 0
    for index in range(len(seeds)):
        part = _seed_blocks(sizes[index], host_pressures[index], problem, settings)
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
    by_size = decreasing(solo_pressures(problem.demand))
    listed = np.ascontiguousarray(by_size[np.argsort(actions[:, by_size], axis=1, kind="stable")])
    starts = np.column_stack([np.zeros(len(seeds), np.int64), sizes.cumsum(axis=1)])
    table = np.ascontiguousarray(blocks[:, :5])
    return BlockList(problem, actions, listed, starts, host_pressures, table, blocks[:, 5])
