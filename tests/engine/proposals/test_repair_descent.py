"""What a repair prefers, and that it stays good under failover and with a short reach."""

from dataclasses import replace

import pytest

from cara_audit.engine.placement import failover
from cara_audit.engine.placement.burdens import replay
from cara_audit.engine.placement.descent import Reach
from cara_audit.engine.placement.ordering import order_of_moves
from cara_audit.engine.proposals import repair_descent
from cara_audit.engine.stages.search import search
from cara_audit.protocol.fleet import Group, Partition, Rule
from tests.engine.inventories import carry_out, established, rules_of, small_fleet, within


def finalists(fleet, **keys):
    """Each one's action, and whether it ever overloads."""
    recorded, bank = established(fleet, "fleet", **keys)
    recorded.add(search(recorded, bank("search")))
    actions = [candidate.action for candidate in recorded.prefixes["cara"]]
    return [(action, replay(bank("search").whole(), action, recorded.scale)[0].any()) for action in actions]


def test_of_vms_that_help_alike_the_smallest_goes():
    sizes = [[512, 4, 64], [4]]
    fleet = small_fleet([999, 999], sizes, [0.405, 0.4, 0.4, 0.1])
    assert finalists(fleet)[0][0] == (1, 0, 0, 1)
    priced = replace(fleet, inventory=replace(fleet.inventory, memory=(512, 4, 64, 4)))
    assert finalists(priced)[0][0] == (0, 1, 0, 1)


def test_no_finalist_spends_more_moves_than_end_all_overload():
    fleet = small_fleet([9] * 3, [[1] * 4, [1] * 2, [1] * 2], [0.3] * 4 + [0.18] * 2 + [0.32] * 2)
    found = finalists(fleet, prefix_size=2)
    assert {rules_of(fleet).moves(action) for action, _ in found} == {1}
    assert not found[0][1]


@pytest.mark.parametrize(("small", "asked"), [(3, "kept"), (3, "full"), (5, "full")])
def test_a_repair_has_room_for_failover_where_the_plain_one_has_none(small, asked):
    # Only h1 could restart the VM of 16 on h2, and h1 is also the idlest host.
    sizes = [[2, 2, 2], [small], [16], [6]]
    fleet = small_fleet([12, 20, 20, 20], sizes, [0.45, 0.45, 0.45, 0.05, 0.8, 0.4])
    assert bool(failover.blocked(rules_of(fleet), fleet.placement.action)) == (small == 5)
    assert failover.blocked(rules_of(fleet), finalists(fleet)[0][0])
    careful = replace(fleet, inventory=replace(fleet.inventory, failover=asked))
    recorded, _ = established(careful, "fleet")
    assert recorded.incumbent.pools["recomposition"]
    for seed in recorded.incumbent.pools["recomposition"]:
        assert not failover.blocked(rules_of(fleet), seed)
    assert not finalists(careful)[0][1]


@pytest.mark.parametrize("max_moves", [None, 5])
def test_a_fleet_far_wider_than_the_reach_is_cured_within_its_rules(monkeypatch, max_moves):
    monkeypatch.setattr(repair_descent, "_REACH", Reach(3, 3, 8))
    homes = [host for host in range(24) for _ in range(1 if host % 2 else 3)]
    fleet = small_fleet(
        [9] * 24,
        [[1] * 3, [1]] * 12,
        [0.35, 0.35, 0.35, 0.2] * 12,
        zones=Partition("rack", tuple(str(host // 3) for host in range(24))),
        rules=(Rule("allowed", "gpu", (0, 1, 2), (0, 13)), *within(homes, "a" * 18 + "b" * 6)),
        apart=(Group("x", tuple(range(4, 48, 12))),),
        failover="full",
    )
    recorded, bank = established(fleet, "fleet", **({"max_moves": max_moves} if max_moves else {}))
    rules = recorded.cell.rules

    def overloaded(action):
        return replay(bank("search").whole(), action, recorded.scale)[0].max()

    seed = min(recorded.incumbent.pools["recomposition"], key=overloaded)
    assert carry_out(fleet, order_of_moves(rules, seed)) == seed
    assert 12 - overloaded(seed) == (max_moves or 12)
    assert not failover.blocked(rules, seed)
