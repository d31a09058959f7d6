"""The filtered enumeration against a naive one, which judges every leaf of every block."""

from dataclasses import replace

import numpy as np
import pytest
from msgspec.structs import asdict

from cara_audit.errors import UndecidedError
from cara_audit.verify.search import bank, headroom
from cara_audit.verify.search.fast import scan
from cara_audit.verify.search.labels import greedy_labels, renumbered
from cara_audit.verify.search.neighbourhood import Geometry, Neighbourhood
from cara_audit.verify.search.pressure import Model
from cara_audit.verify.search.ranking import Ranking
from cara_audit.verify.search.tree import TreeSearch
from cara_audit.verify.search.validity import Validity
from tests.verify.search import naive
from tests.verify.search.cases import alike_hosts, unlike_hosts


@pytest.fixture(autouse=True)
def tiny_batches(monkeypatch):
    """So that a small fleet crosses the edge of every batch."""
    for module, name, size in (
        (scan, "BLOCKS", 7),
        (scan, "LEAVES", 5),
        (bank, "BATCH", 30),
        (headroom, "BATCH", 60),
    ):
        monkeypatch.setattr(module, name, size)


def agree(case, name):
    (key, naive_key), goal = case.keys(name), case.goal
    top, work = case.world.search(case.seeds, case.geometry, naive_key, goal.excluded, goal.size, goal.bound)

    def found(guess, **caps):
        result = TreeSearch(case.judge(), key, replace(goal, **caps)).run(guess and case.ranked(key, guess))
        return result and ([entry.action for entry in result.top], asdict(result.work))

    # No guess, one that may be no leaf at all, one that is too good, and the right one.
    spread = tuple(vm % case.world.scale.hosts for vm in range(len(goal.excluded)))
    for guess in (None, spread, *top[:1], *top[-1:]):
        assert found(guess) == (top, work)
    for guess in (None, *top[-1:]):
        assert found(guess, node_cap=work["nodes"], bound_cap=work["bounds"]) == (top, work)
        assert found(guess, node_cap=work["nodes"] - 1) is None
        assert found(guess, bound_cap=work["bounds"] - 1) is None
    return key, top


@pytest.mark.parametrize("number", range(24))
def test_alike_hosts(number):
    case = alike_hosts(number)
    agree(case, "directional")
    key, top = agree(case, "certificate")
    for action, profile in zip(top, case.bank.profiles(top), strict=True):
        rows = [case.world.rows(naive.members(x)) for x in (case.goal.excluded, action)]
        cells, plans = zip(*(key.cell(endpoint, profile) for endpoint in range(4)), strict=True)
        assert (list(plans[1:]), list(cells)) == case.world.certificate(*rows)


@pytest.mark.parametrize("number", range(8))
@pytest.mark.parametrize("name", ["certificate", "directional"])
def test_unlike_hosts_by_a_margin_key(number, name):
    agree(unlike_hosts(number, by_model=number % 4 > 0), name)


@pytest.mark.parametrize("number", range(32))
def test_unlike_hosts_by_the_headroom_key(number):
    agree(unlike_hosts(number, by_model=False), "headroom")


@pytest.mark.parametrize("number", range(40, 100))
def test_a_leaf_is_valid_just_when_its_action_is(number):
    """Three routes: all masks at once, one action at a time, and the naive one."""
    case = unlike_hosts(number, by_model=number % 2 == 0)
    judge, world = case.judge(), case.world
    blocks = judge.neighbourhood.blocks
    leaves, _ = judge.leaves(np.arange(len(blocks.seed)))
    for index, (seed, hosts, freed, size, _) in enumerate(zip(*(x.tolist() for x in blocks), strict=True)):
        ways = [{vm: hosts[mask >> k & 1] for k, vm in enumerate(freed[:size])} for mask in range(1 << size)]
        labels = judge.neighbourhood.seeds[seed]
        actions = [tuple(way.get(vm, host) for vm, host in enumerate(labels)) for way in ways]
        valid = [(mask, world.moves(action)) for mask, action in enumerate(actions) if world.valid(action)]
        own = leaves.take(leaves.block == index)
        assert list(zip(own.mask, own.moves, strict=True)) == valid
        if index % 4 == 0:
            assert [m for m, fault in enumerate(case.validity.faults(actions)) if not fault] == list(own.mask)


@pytest.mark.parametrize("number", range(12))
def test_pools_pressures_labels_and_first_fit_match(number):
    case, rng = alike_hosts(number), np.random.default_rng(number)
    world, model, (key, (order, _, _)) = case.world, case.validity.model, case.keys("certificate")
    shuffled = np.array([rng.permutation(case.goal.excluded) for _ in range(15)])
    actions = [naive.canonical(labels) for labels in shuffled.tolist()]
    assert list(map(tuple, renumbered(shuffled))) == actions
    pool = sorted(set(actions))
    ranking, moves = Ranking(key, case.goal.size, pool[0]), np.zeros(len(pool), np.int64)
    scan.race(ranking, key.of_actions(pool), moves, np.array(pool))
    assert [entry.action for entry in ranking.best] == sorted(pool[1:], key=order)[: case.goal.size]
    for action, pressures in zip(pool, model.pressures(pool)[0], strict=True):
        assert pressures.tolist() == [world.pressure(vms) for vms in naive.members(action)]
        assert greedy_labels(action, world.reference) == world.labels(action)
    assert model.first_fit() == world.first_fit()


@pytest.mark.parametrize("cap", ["node_cap", "bound_cap"])
def test_a_capped_search_stops_near_its_cap(cap):
    """A cap that a few blocks pass needs no look at the leaves of the others."""
    case = alike_hosts(3)
    rng, (key, _), model = np.random.default_rng(3), case.keys("certificate"), case.validity.model
    seeds = [naive.canonical(rng.permutation(case.seeds[0]).tolist()) for _ in range(100)]
    roomy = replace(case.validity, model=Model(0 * model.mean, 0 * model.covariance, 0.0, 99), max_moves=None)
    judge = replace(case, validity=roomy, seeds=seeds, geometry=Geometry(8, 4, 0)).judge()
    blocks = len(judge.counts)
    goal = replace(case.goal, size=32, bound="tight", **{cap: blocks + 20})
    assert TreeSearch(judge, key, goal).run(None) is None
    assert np.count_nonzero(judge.counts >= 0) < blocks / 4


def test_a_search_past_the_limits_is_undecided():
    vms = 4096
    model = Model(np.ones((vms, 1), np.int64), np.zeros((vms, vms), np.int64), 1.0, vms)
    seed = tuple(vm // 7 for vm in range(vms))  # 171,405 blocks, nearly all of 16,383 nodes
    with pytest.raises(UndecidedError, match="nodes"):
        Neighbourhood(Validity(model, seed, 586, None), Geometry(14, 0, 0), [seed])
