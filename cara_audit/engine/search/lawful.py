"""Which leaves of a block keep an inventory's rules and the move limit."""

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.actions import as_array
from cara_audit.engine.placement.rules import Rules
from cara_audit.engine.search.blocks import BlockList


def _clashes(rules: Rules, seed: Array, pair: list[int], freed: Array, goals: Array) -> Array:
    """For each leaf, whether a freed VM meets a rival that it may not, anywhere in its zone."""
    clashes = np.zeros(len(goals), bool)
    columns = dict(zip(freed.tolist(), goals.T, strict=True))
    for vm, hosts in columns.items():
        if not rules.labels[vm]:
            continue
        rivals = as_array(rules.rivals(vm))
        for rival in rivals[np.isin(rules.zones[seed[rivals]], rules.zones[pair])].tolist():
            theirs = columns.get(rival, seed[rival])
            judged = (hosts != rules.homes[vm]) | (theirs != rules.homes[rival]) | rules.inventory.mend
            clashes |= judged & (rules.zones[hosts] == rules.zones[theirs])
    return clashes


def lawful_leaves(block_list: BlockList, rules: Rules, block: int) -> Array:
    """The masks of those leaves. The seed keeps the rules, so only changes are judged."""
    number, a, b = block_list.blocks[block, :3].tolist()
    seed = block_list.seeds[number]
    on_a, on_b, freed = block_list.members(block)
    masks = np.arange(1 << len(freed))
    goals = np.where(masks[:, None] >> np.arange(len(freed)) & 1, b, a)  # [mask, freed VM]
    away = goals != rules.homes[freed]
    moves = rules.moves(seed) - np.count_nonzero(seed[freed] != rules.homes[freed]) + away.sum(axis=1)
    broken = ~rules.may_end_on(freed, goals).all(axis=1)
    if block_list.problem.max_moves is not None:
        broken |= moves > block_list.problem.max_moves
    for host, held in ((a, on_a), (b, on_b)):
        here = goals == host
        if rules.room.size:
            judged = (here & away).any(axis=1) | (rules.homes[held] != host).any() | rules.inventory.mend
            used = here @ rules.sizes[freed] + rules.sizes[held].sum(axis=0)
            broken |= judged & (used > rules.room[host]).any(axis=1)
        if rules.inventory.together:
            broken |= ~here[:, np.isin(rules.leaders[freed], rules.leaders[held])].all(axis=1)
    i, j = np.nonzero(np.triu(rules.leaders[freed, None] == rules.leaders[freed], 1))
    broken |= (goals[:, i] != goals[:, j]).any(axis=1)
    broken |= _clashes(rules, seed, [a, b], freed, goals)
    return np.asarray(masks[~broken])
