"""Which leaves of a block keep an inventory's rules and the move limit."""

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.rules import Rules
from cara_audit.engine.search.blocks import BlockList


def lawful_leaves(block_list: BlockList, rules: Rules, block: int) -> tuple[Array, Array]:
    """The masks of those leaves, and their moves. The seed keeps the rules, so only two hosts are judged."""
    seed, a, b = block_list.blocks[block, :3].tolist()
    on_a, on_b, freed = block_list.members(block)
    vms, masks = np.concatenate([freed, on_a, on_b]), np.arange(1 << len(freed))
    hosts = np.tile(block_list.seeds[seed, vms], (len(masks), 1))  # [mask, vm of the block]
    hosts[:, : len(freed)] = np.where(masks[:, None] >> np.arange(len(freed)) & 1, b, a)
    away = hosts != rules.homes[vms]
    moves = (
        rules.moves(block_list.seeds[seed])
        - (block_list.seeds[seed, vms] != rules.homes[vms]).sum()
        + away.sum(axis=1)
    )
    broken = (away & rules.pinned[vms]).any(axis=1) | (
        moves > (block_list.problem.max_moves or len(rules.homes))
    )
    for host in (a, b) if rules.room.size else ():
        here = hosts == host
        broken |= (here & away).any(axis=1) & (here @ rules.sizes[vms] > rules.room[host]).any(axis=1)
    i, j = np.nonzero(rules.rivals[np.ix_(freed, vms)])
    broken |= ((hosts[:, i] == hosts[:, j]) & (away[:, i] | away[:, j])).any(axis=1)
    i, j = np.nonzero(rules.leaders[freed, None] == rules.leaders[vms])
    broken |= (hosts[:, i] != hosts[:, j]).any(axis=1)
    return masks[~broken], moves[~broken]
