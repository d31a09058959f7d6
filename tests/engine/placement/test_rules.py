"""Seeded properties on random inventories: every plan can be carried out, and the search stays exact."""

import dataclasses
import functools
import itertools
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

from cara_audit.engine.placement.drain import evacuation
from cara_audit.engine.placement.necessary import NoWayError, reference
from cara_audit.engine.placement.ordering import order_of_moves
from cara_audit.engine.placement.rules import Rules
from cara_audit.engine.placement.strain import Strain
from cara_audit.engine.search.blocks import list_blocks
from cara_audit.engine.search.lawful import lawful_leaves
from cara_audit.engine.stages.cell_record import CellRecord
from cara_audit.engine.stages.search import search
from cara_audit.protocol.fleet import Group, Inventory, Limit
from tests.engine.inventories import (
    UNIT,
    carry_out,
    established,
    keeps_the_rules,
    plain_order,
    ruled_fleet,
    rules_of,
    strain_of,
    survives,
)

PRESETS = ["fleet", "strong"]


@functools.cache
def possible_fleet(seed):
    """A fleet and its limit on moves; or None if its necessary moves cannot be made."""
    failover = ("none", "kept", "full", "kept")[seed % 4]
    fleet = ruled_fleet(seed, slack=9 if seed % 4 > 1 else seed % 5, mend=seed % 5 == 4, failover=failover)
    limit = {"max_moves": 6} if seed % 2 else {}
    try:
        reference(rules_of(fleet), strain_of(fleet), limit.get("max_moves"))
    except NoWayError:
        return None
    return fleet, limit


def fleets(count, preset, **keys):
    for fleet, limit in filter(None, map(possible_fleet, range(count))):
        yield fleet, *established(fleet, preset, **keys | limit)


def test_the_rules_and_orders_are_those_written_out_plainly():
    kept, stops = Counter(), Counter()
    for seed in range(90):
        fleet, rng = ruled_fleet(seed, slack=seed % 4, mend=seed % 5 == 0), np.random.default_rng(seed)
        rules, walk = rules_of(fleet), np.array(fleet.placement.action)
        for _ in range(70):
            trial, pair = walk.copy(), rng.choice(len(walk), 2, replace=False)
            trial[pair] = walk[pair[::-1]] if rng.random() < 0.6 else rng.integers(5, size=2)
            action = tuple(trial.tolist())
            assert rules.kept_by(action) == keeps_the_rules(fleet, action)
            if rules.kept_by(action):
                walk, moves = trial, order_of_moves(rules, action)
                assert moves == plain_order(fleet, action)
                assert moves is None or carry_out(fleet, moves) == action
                kept[fleet.inventory.mend] += 1
                stops[None if moves is None else len(moves) > rules.moves(action)] += 1
    assert min(kept[False], kept[True], stops[None], stops[True]) > 5


@pytest.mark.parametrize("preset", [*PRESETS, "paper"])
def test_every_proposal_keeps_every_rule_at_every_step(preset):
    plans, policies = 0, ("cara", "incumbent", "global96", "projblind", "ils")
    for fleet, recorded, bank in fleets(24, preset, policies=policies, ils_budget=500, global96_orders=8):
        recorded.add(search(recorded, bank("search")))
        assert all(
            keeps_the_rules(fleet, action) for pool in recorded.incumbent.pools.values() for action in pool
        )
        insured = {"none": [], "full": range(5)}.get(
            fleet.inventory.failover,
            [host for host in range(5) if survives(fleet, recorded.incumbent.action, host)],
        )
        for action in [recorded.incumbent.action, *(c.action for p in recorded.prefixes.values() for c in p)]:
            assert carry_out(fleet, order_of_moves(recorded.cell.rules, action)) == action
            assert recorded.cell.rules.moves(action) <= (recorded.cell.settings.max_moves or 13)
            if action != recorded.incumbent.action:
                assert all(survives(fleet, action, lost) for lost in insured)
            plans += 1
    assert plans > 60


@pytest.mark.parametrize("preset", PRESETS)
def test_the_pruned_search_equals_the_unpruned_one(preset):
    saved = 0
    for _, recorded, bank in fleets(24, preset):
        unpruned = dataclasses.replace(recorded.cell.settings, bound="none")
        whole = CellRecord(dataclasses.replace(recorded.cell, settings=unpruned), recorded.texts)
        for record in (recorded, whole):
            record.add(search(record, bank("search")))
        ours, every = recorded.proposals["cara"], whole.proposals["cara"]
        assert ours.prefix == every.prefix
        saved += every.work.nodes - ours.work.nodes
    assert saved > 0


def test_the_lawful_leaves_are_all_those_that_keep_the_rules():
    for fleet, recorded, _ in fleets(12, "fleet"):
        rules, settings = recorded.cell.rules, recorded.cell.settings
        seeds = [recorded.incumbent.action, *recorded.incumbent.pools["recomposition"]]
        block_list = list_blocks(seeds[-2:], recorded.problem, settings)
        for block, freed in enumerate(block_list.blocks[:, 4]):
            leaves = [block_list.action(block, mask) for mask in range(1 << freed)]
            expected = [
                mask
                for mask, action in enumerate(leaves)
                if rules.moves(action) <= (settings.max_moves or 13) and keeps_the_rules(fleet, action)
            ]
            assert lawful_leaves(block_list, rules, block).tolist() == expected


def test_there_is_an_evacuation_whenever_the_drained_vms_alone_can_move():
    outcomes = set()
    for seed in range(0, 150, 3):
        fleet = ruled_fleet(seed, slack=seed % 4, zones=None)
        choices = [range(5) if host in fleet.inventory.drained else [host] for host in fleet.placement.action]
        possible = any(keeps_the_rules(fleet, action) for action in itertools.product(*choices))
        action = evacuation(rules_of(fleet), np.arange(13))
        assert keeps_the_rules(fleet, action) if possible else action is None
        outcomes.add(possible)
    assert outcomes == {True, False}


def test_a_swap_between_full_hosts_stops_on_a_third_or_has_no_order():
    inventory = dataclasses.replace(Inventory.alike(3), limits=(Limit("memory", "", 0, (4, 4, 4), (4, 4)),))
    assert order_of_moves(Rules(inventory, (0, 1), 0), (1, 0)) == ((0, 2), (1, 0), (0, 1))
    assert order_of_moves(Rules(dataclasses.replace(inventory, drained=(2,)), (0, 1), 0), (1, 0)) is None
    rivals = dataclasses.replace(Inventory.alike(2), apart=(Group("x", (0, 1)),))
    assert order_of_moves(Rules(rivals, (0, 1), 0), (1, 0)) is None


def test_strain_is_a_square_up_to_capacity_and_then_a_step_and_a_line():
    loads = (np.array([0.25, 0.4375, 0.5, 0.75]) * UNIT).astype(np.int64).reshape(1, 1, 4)
    strain, width = Strain(loads, np.array([UNIT // 2]), Fraction(3, 4), 2), 2**13
    terms = [0, (width // 2) ** 2, width**2, width * (2 * 3 * width - width) + 2 * width**2]
    assert strain.by_host(np.array([0])).tolist() == [sum(terms) // 2**15]
