"""With a cost, the hosts that stay are the cheapest that will do."""

import itertools

import numpy as np
import pytest

from cara_audit.engine.ladder.selection import Selection
from cara_audit.protocol.fleet import Measure
from tests.engine.ladder.test_rungs import fleet_of, ladder_of, memory


def subsets(count):
    return (np.array(marks) for marks in itertools.product([False, True], repeat=count) if any(marks))


@pytest.mark.parametrize("seed", range(30))
def test_the_knapsack_finds_the_lightest_set_that_meets_a_demand(seed):
    rng = np.random.default_rng(seed)
    sizes, weights = rng.integers(1, 9, 7) * 16, rng.integers(1, 50, 7)
    bound, usable = rng.random(7) < 0.15, np.arange(7) != seed % 9
    loses = bool(seed % 2)
    demand = int(sizes[usable].sum()) // 48 * 16

    def meets(kept):
        lawful = (kept <= usable).all() and (kept >= bound & usable).all()
        return lawful and sizes[kept].sum() - loses * sizes[kept].max() >= demand

    found = list(Selection(sizes, weights, usable, bound, loses).lighter_than(2**40, demand))
    assert all(map(meets, found))
    assert weights[found[-1]].sum() == min(weights[kept].sum() for kept in subsets(7) if meets(kept))


@pytest.mark.parametrize("seed", range(20))
def test_where_memory_binds_the_last_rung_is_the_cheapest_set_that_survives_a_loss(seed):
    rng = np.random.default_rng(seed)
    rooms = rng.choice([4, 6, 8, 12], 8)
    costs = rooms * rng.integers(8, 13, 8) if seed % 2 else rooms
    homes = np.repeat(np.arange(8), rooms // 3).tolist()
    cost = Measure("cost", "watts", "", 0, tuple(costs.tolist()))
    limits = memory(rooms.tolist(), [1] * len(homes))
    fleet = fleet_of([0.01] * len(homes), homes, limits=limits, measures=(cost,), failover="full")
    saved = [costs[list(rung.freed)].sum() for rung in ladder_of(fleet).rungs]
    enough = (kept for kept in subsets(8) if rooms[kept].sum() - rooms[kept].max() >= len(homes))
    assert saved == sorted(saved)
    assert costs.sum() - saved[-1] == min(costs[kept].sum() for kept in enough)


@pytest.mark.parametrize("seed", range(20))
def test_on_the_fewest_hosts_the_fewest_vms_move(seed):
    """All VMs are alike, so totals say exactly which sets of hosts will do."""
    rng = np.random.default_rng(seed)
    rooms = rng.choice([8, 12, 16], 8)
    held = rng.integers(1, 8, 8)
    homes = np.repeat(np.arange(8), held).tolist()
    fleet = fleet_of(
        [0.001] * len(homes), homes, limits=memory(rooms.tolist(), [1] * len(homes)), failover="full"
    )
    ladder = ladder_of(fleet)
    enough = (kept for kept in subsets(8) if rooms[kept].sum() - rooms[kept].max() >= len(homes))
    best = min((kept.sum(), held[~kept].sum()) for kept in enough)
    assert (8 - len(ladder.rungs[-1].freed), len(ladder.rungs[-1].moves)) == best
    assert ladder.least == best[0]


def test_a_spare_host_keeps_the_small_vms_that_leave_room_for_the_largest():
    sizes = [14, 14, 1, 1, 3, 3, 3, 2, 2]
    homes = [0, 1, 2, 2, 2, 3, 3, 4, 4]
    ladder = ladder_of(fleet_of([0.001] * 9, homes, limits=memory([16] * 5, sizes), failover="full"))
    assert (len(ladder.rungs[-1].freed), len(ladder.rungs[-1].moves)) == (1, 3)
