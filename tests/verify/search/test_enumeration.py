"""The filtered enumeration against a naive one, on small random fleets."""

from fractions import Fraction

import numpy as np
import pytest

from cara_audit.errors import UndecidedError
from cara_audit.verify.decision.drawn import rows_on
from cara_audit.verify.decision.endpoints import Scale
from cara_audit.verify.search.leaves import Geometry
from cara_audit.verify.search.neighbourhood import Neighbourhood
from cara_audit.verify.search.ranking import Key, Ranked, Ranking, best_of
from cara_audit.verify.search.validity import Model, Validity, greedy_labels
from cara_audit.verify.search.work import count_work
from tests.verify.search import naive


def fleet(number):
    """Small enough for the naive search; coarse loads and twin VMs make ties."""
    rng = np.random.default_rng([7, number])

    def pick(*values):
        return values[rng.integers(len(values))]

    vms, hosts, horizon, scenes = pick(7, 9, 11), pick(2, 3, 4, 5), pick(1, 2, 3), pick(1, 6, 10)
    grid = pick(20, 44)
    mean = rng.uniform(0.5, 1.5, (vms, horizon)) * hosts / vms * pick(0.2, 0.6, 0.8, 0.8, 1.0, 1.6)
    loads = np.maximum(mean + rng.normal(0, pick(0.03, 0.15), (scenes, vms, horizon)), 0)
    steps = pick(8, 2**20)
    loads = (loads * steps).astype(np.int64) * (2**grid // steps)
    if pick(True, False):
        loads[:, 1], mean[1] = loads[:, 0], mean[0]
    factors = rng.integers(-(2**15), 2**15, (2, vms))
    covariance = factors.T @ factors - pick(0, 0, 2**28)
    model = Model((mean * pick(0.7, 1) * 2**20).astype(np.int64), covariance, 1.25, pick(vms, vms, 4))

    def action():
        return naive.canonical(
            rng.permutation([*range(hosts), *rng.integers(hosts, size=vms - hosts)]).tolist()
        )

    reference, max_moves = action(), pick(None, None, 2, 4)
    seeds = [reference, action(), action()]
    tolerance, level = pick(0, 2**grid // 128), pick(Fraction(1, 20), Fraction(1, 7))
    scale = Scale(2**grid, tolerance, hosts, horizon, pick(0.01, 0.3, 50.0), level)
    geometry = Geometry(pick(3, 4, 5), pick(0, 1, 3), pick(0, 0, 4))
    world = naive.World(loads.tolist(), scale, pick(1, 4, 32), model, reference, max_moves)
    bank = loads.transpose(1, 2, 0).astype(np.int32 if grid == 20 else np.int64, order="C")
    neighbourhood = Neighbourhood(bank, scale, Validity(model, reference, hosts, max_moves), geometry, seeds)
    return world, neighbourhood, pick(*seeds), pick(1, 3, 8), pick("tight", "tight", "paper", "none")


def profiles(neighbourhood, actions):
    bank, scale = neighbourhood.bank, neighbourhood.scale
    return scale.profile(rows_on(iter([bank]), bank.shape[2], actions, scale))


@pytest.mark.parametrize("number", range(48))
def test_prefix_and_work_match_the_naive_search(number):
    world, neighbourhood, incumbent, size, bound = fleet(number)
    anchors = incumbent, world.reference
    expected = [
        world.search(neighbourhood.seeds, neighbourhood.geometry, anchor, incumbent, size, directional, bound)
        for anchor, directional in zip(anchors, (False, True), strict=True)
    ]
    keys = [
        Key(world.scale, anchor, world.ratio, directional)
        for anchor, directional in zip(profiles(neighbourhood, anchors), (False, True), strict=True)
    ]
    # No guess, the right one, one that is too good, and one that may be no leaf at all.
    for place in (None, -1, 0, "spread"):
        rankings = []
        for key, (prefix, _) in zip(keys, expected, strict=True):
            guess = None
            if place is not None and prefix:
                spread = tuple(vm % world.scale.hosts for vm in range(len(incumbent)))
                action = spread if place == "spread" else prefix[place]
                profile = profiles(neighbourhood, [action])[0]
                guess = Ranked(key.order(profile), action, profile)
            rankings.append(Ranking(key, size, incumbent, guess))
        works = count_work(neighbourhood, rankings, neighbourhood.rank(rankings), bound)
        found = [
            ([x.action for x in ranking.best], work) for ranking, work in zip(rankings, works, strict=True)
        ]
        assert found == expected

    for entry in rankings[0].best:
        rows = [world.rows(naive.members(action)) for action in (incumbent, entry.action)]
        cells, plans = zip(*(keys[0].measure(endpoint, entry.profile) for endpoint in range(4)), strict=True)
        assert (list(plans[1:]), list(cells)) == world.certificate(*rows)


@pytest.mark.parametrize("number", range(20))
def test_pools_pressures_labels_and_first_fit_match(number):
    world, neighbourhood, incumbent, size, _ = fleet(number)
    rng, model = np.random.default_rng(number), neighbourhood.validity.model
    pool = sorted({naive.canonical(rng.permutation(incumbent).tolist()) for _ in range(15)})
    key = Key(world.scale, profiles(neighbourhood, [incumbent])[0], world.ratio, directional=False)
    best = best_of(pool, profiles(neighbourhood, pool), Ranking(key, size, pool[0]))
    anchor = world.rows(naive.members(incumbent))
    assert [x.action for x in best] == sorted(pool[1:], key=lambda a: world.order(anchor, a, False))[:size]
    for action, pressures in zip(pool, model.pressures(pool), strict=True):
        assert pressures.tolist() == [world.pressure(vms) for vms in naive.members(action)]
        assert greedy_labels(action, world.reference) == world.labels(action)
    assert model.first_fit() == world.first_fit()


def test_a_search_past_the_limits_is_undecided():
    vms = 4096
    model = Model(np.ones((vms, 1), np.int64), np.zeros((vms, vms), np.int64), 1.0, vms)
    seed = tuple(vm // 7 for vm in range(vms))  # 171,405 blocks, nearly all of 16,383 nodes
    validity, scale = Validity(model, seed, 586, None), Scale(2**20, 0, 586, 1, 0.01, Fraction(1, 20))
    with pytest.raises(UndecidedError, match="nodes"):
        Neighbourhood(np.zeros((vms, 1, 1), np.int32), scale, validity, Geometry(14, 0, 0), [seed])
