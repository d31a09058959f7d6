"""Seeded properties of the search: pruning changes nothing, and every bound holds."""

import numpy as np
import pytest

from cara_audit.engine.exact import lattice, tails
from cara_audit.engine.search.top import Outcome
from tests.engine.instances import random_instance

SHAPES = [{}, {"block_size": 5, "subsets": 2}, {"block_size": 6, "subsets": 1}]


@pytest.mark.parametrize("seed", range(6))
def test_the_prefix_is_the_best_of_all_splits(seed):
    instance = random_instance(seed)
    best = instance.scorer().best(sorted(instance.whole_host_leaves()), 6)
    assert len(best) == 6
    assert instance.search().prefix == tuple(candidate.action for candidate in best)


@pytest.mark.parametrize("order", ["certificate", "directional"])
@pytest.mark.parametrize("shape", SHAPES)
def test_pruned_equals_unpruned(order, shape):
    saved = 0
    for seed in range(12):
        instance = random_instance(seed, **shape)
        tight, paper, none = (instance.search(order, bound=bound) for bound in ("tight", "paper", "none"))
        assert tight.prefix == paper.prefix == none.prefix
        assert tight.work.nodes <= paper.work.nodes <= none.work.nodes == none.work.inventory
        saved += none.work.nodes - tight.work.nodes
    assert saved > 0


@pytest.mark.parametrize(
    ("name", "bound"), [("certificate", "tight"), ("certificate", "paper"), ("directional", "tight")]
)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(3))
def test_each_bound_holds_for_every_descendant(name, bound, shape, seed):
    instance = random_instance(seed, **shape)
    order, scorer = instance.order(name, bound), instance.scorer()
    leaves, roots = order.leaves(np.arange(len(order.block_list.blocks))), order.roots()
    root_bounds = np.array([order.root_bound(masses) for masses in roots])
    low, high = (np.sort(cells, axis=1) for cells in order.enclose(roots, root=True))
    assert (low <= root_bounds).all() and (root_bounds <= high).all()

    actions = [order.block_list.action(*leaf[-2:]) for leaf in leaves.tolist()]
    leaf_bounds = np.sort(order.enclose(leaves, root=False)[1], axis=1)
    assert len(leaves) > 10
    for leaf, action, own in zip(leaves, actions, leaf_bounds, strict=True):
        key = scorer.score(action).key if name == "certificate" else order.root_bound(leaf)
        assert (key <= own).all() and (key <= root_bounds[leaf[8]]).all()


@pytest.mark.parametrize("order", ["certificate", "directional"])
@pytest.mark.parametrize(("cap", "count"), [("node_cap", "nodes"), ("bound_cap", "bounds")])
def test_a_cap_binds_exactly_past_its_count_and_exposes_no_prefix(order, cap, count):
    for seed in range(4):
        instance = random_instance(seed)
        free = instance.search(order)
        assert instance.search(order, **{cap: getattr(free.work, count)}) == free
        for limit in (getattr(free.work, count) - 1, 1):
            assert instance.search(order, **{cap: limit}) == Outcome("capped")


def test_too_little_precision_is_a_typed_result(monkeypatch):
    instance = random_instance(1)
    monkeypatch.setattr(lattice, "PRECISIONS", (32,))
    tails.tail_cell.cache_clear()
    assert instance.search() == Outcome("unresolved")
