"""The engine and the verifier reach a fleet's orders of moves and its evacuation by different routes."""

from types import SimpleNamespace

import numpy as np

from cara_audit.engine.placement import drain, failover, ordering, rules
from cara_audit.protocol.records import to_json
from cara_audit.verify.decision import evacuation, moves
from cara_audit.verify.decision.failover import stranded
from cara_audit.verify.decision.rules import Rulebook
from cara_audit.verify.record.registration import Inventory
from cara_audit.verify.record.shapes import read
from tests.engine.inventories import ruled_fleet, strain_of


def both(seed, **size):
    fleet = ruled_fleet(seed, **size)
    inventory = read(Inventory, to_json(fleet.inventory))
    theirs = Rulebook(fleet, fleet.placement, inventory, SimpleNamespace(max_moves=None, max_vms_per_host=0))
    return fleet, rules.Rules(fleet.inventory, fleet.placement.action, 0), theirs


def test_on_orders_of_moves():
    found = set()
    for seed in range(100):
        (fleet, ours, theirs), rng = both(seed), np.random.default_rng(seed)
        action = np.array(fleet.placement.action)
        for _ in range(60):
            trial, pair = action.copy(), rng.choice(len(action), 2, replace=False)
            trial[pair] = action[pair[::-1]] if rng.random() < 0.7 else rng.integers(5, size=2)
            order = ordering.order_of_moves(ours, tuple(trial.tolist()))
            assert moves.order_of_moves(theirs, tuple(trial.tolist())) == order
            if ours.kept_by(tuple(trial.tolist())):
                action = trial
                found.add(None if order is None else min(len(order) - ours.moves(trial), 2))
    assert found == {None, 0, 1, 2}  # no order, and orders with that many stops


def test_on_the_hosts_that_cannot_be_lost():
    found = set()
    for seed in range(60):
        fleet, ours, theirs = both(seed, vms=30, hosts=8, scenes=1, slack=seed % 8)
        blocked = [failure.host for failure in failover.failures(ours, fleet.placement.action)]
        assert stranded(theirs, fleet.placement.action) == blocked
        found.add(bool(blocked))
    assert found == {False, True}


def test_on_evacuations():
    found = set()
    for seed in range(0, 600, 3):
        fleet, ours, theirs = both(seed, vms=30, hosts=8, scenes=4)
        action = drain.evacuation(ours, strain_of(fleet).weights)
        assert evacuation.evacuate(theirs, evacuation.weights_of(fleet.loads[None])) == action
        found.add(action and "placed")
    assert found == {None, "placed"}
