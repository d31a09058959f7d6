"""The nodes of a search, replayed on the Search bank against an anchor."""

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.actions import Action
from cara_audit.engine.placement.burdens import Scale, counts_of, replay, replay_hosts
from cara_audit.engine.search.blocks import BlockList
from cara_audit.engine.search.kernels import Frame, Seeds, Validity, leaf_masses, masses_of, replay_nodes
from cara_audit.engine.search.lawful import lawful_leaves


def _seeds(block_list: BlockList, loads: Array, scale: Scale) -> Seeds:
    count, scenes = len(block_list.seeds), loads.shape[2]
    hosts = np.empty((count, block_list.problem.target, 2, scenes), loads.dtype)
    rows = np.empty((count, 3, scenes), np.int64)
    for index, seed in enumerate(block_list.seeds):
        replay_hosts(loads, seed, scale, hosts[index], rows[index])
    return Seeds(block_list.listed, block_list.starts, block_list.pressures, hosts, rows)


class Nodes:
    """Masses of roots and leaves. `anchor` is the rows (D, L, E) that they are measured against."""

    def __init__(self, block_list: BlockList, loads: Array, scale: Scale, anchor: Array) -> None:
        against = np.stack([anchor[0], anchor[1], counts_of(anchor, scale)[3]])
        self.block_list = block_list
        self._frame = Frame(loads, scale, _seeds(block_list, loads, scale), block_list.blocks, against)

    def roots(self) -> Array:
        count = len(self.block_list.blocks)
        roots = np.column_stack([np.arange(count), np.full(count, -1)])
        return replay_nodes(self._frame, roots, np.empty((0, 0, 0), np.int64))

    def leaves(self, chosen: Array) -> Array:
        """(eight masses, block, mask) of each valid leaf of these blocks."""
        block_list, problem, rules = self.block_list, self.block_list.problem, self.block_list.problem.rules
        lawful = np.zeros((len(chosen), 1 << int(block_list.blocks[chosen, 4].max()) if rules else 0), bool)
        if rules:
            for position, block in enumerate(chosen.tolist()):
                lawful[position, lawful_leaves(block_list, rules, block)] = True
        validity = Validity(problem.demand, problem.allowance, problem.weights, problem.by_model, bool(rules))
        out = np.empty((int(block_list.nodes[chosen].sum()) // 2 + len(chosen), 10), np.int64)
        return out[: leaf_masses(self._frame, validity, chosen, lawful, out)]

    def masses(self, action: Action) -> Array:
        """Of any action."""
        loads, scale, _, _, anchor = self._frame
        out, no_hosts = np.empty((1, 8), np.int64), np.zeros((2, 2, loads.shape[2]), loads.dtype)
        masses_of(replay(loads, action, scale), no_hosts, anchor, scale, out, 0)
        return out[0]

    def rows(self, leaves: Array) -> Array:
        """[leaf, (D, L, E), scene]."""
        rows = np.empty((len(leaves), *self._frame.anchor.shape), np.int64)
        replay_nodes(self._frame, np.ascontiguousarray(leaves[:, -2:]), rows)
        return rows
