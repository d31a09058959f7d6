"""A consolidation's commitment: placements on ever fewer hosts, each with its moves, restarts and bet."""

from fractions import Fraction

import numpy as np

from cara_audit.engine.exact.wealth import fit_plan
from cara_audit.engine.kernel import Array
from cara_audit.engine.ladder.choice import best_climb, thinned
from cara_audit.engine.ladder.climb import Goal, Level, freed_hosts
from cara_audit.engine.ladder.stop import Stop
from cara_audit.engine.placement import failover
from cara_audit.engine.placement.actions import Action, as_array
from cara_audit.engine.placement.burdens import replay
from cara_audit.engine.placement.necessary import made_sound
from cara_audit.engine.placement.ordering import order_of_moves
from cara_audit.engine.placement.rules import Rules
from cara_audit.engine.placement.strain import Aim, Strain
from cara_audit.engine.stages.cell import Cell
from cara_audit.engine.stages.cell_record import CellRecord
from cara_audit.engine.stages.entries import Ladder, Rung
from cara_audit.engine.stages.rung_tests import HOT_BUDGETS, RESERVE, scale_of, slack, todays_overloads
from cara_audit.ledger.limits import MAX_ENTRY_BURDENS

_MOST_RUNGS = 64
_MOST_PLACED = 2**18  # VMs times rungs, which bounds the size of the entry
_PRICE = Fraction(1, 3000)  # of a relieving move, as a share of the strain of a host that is always full
# A history drifts, and a VM that was idle may wake. So each is packed as if it carried a little more: the
# mean VM's load at that time, over this.
_DRIFT = 16


def _start(recorded: CellRecord, rules: Rules, strain: Strain) -> Action:
    """The incumbent. If that has no room to lose a host, every rung needs the moves that make some."""
    incumbent = recorded.incumbent.action
    return made_sound(rules, incumbent, strain, recorded.cell.settings.max_moves) or incumbent


def _goal(recorded: CellRecord, rules: Rules, loads: Array) -> Goal:
    settings = recorded.cell.settings
    budget = settings.exact_budget
    history = recorded.cell.block_test
    if history:
        loads = loads + loads.sum(axis=0) // (_DRIFT * len(loads))
    strain = recorded.cell.strain(rules, loads)
    price = max(1, int(_PRICE * int(strain.full.min())))
    today = todays_overloads(recorded.cell, loads)
    return Goal(
        rules=rules,
        aim=Aim(strain, np.full(len(rules.homes), price)),
        start=_start(recorded, rules, strain),
        max_moves=settings.max_moves,
        most=budget / RESERVE if history else budget,
        most_on_host=np.maximum(today, int(HOT_BUDGETS * budget * strain.columns)),
    )


def _levels(recorded: CellRecord, rules: Rules, loads: Array) -> tuple[list[Level], Stop]:
    cell = recorded.cell
    if cell.candidate is not None:
        return [Level(as_array(cell.candidate), None)], Stop("candidate")
    levels, stop = best_climb(_goal(recorded, rules, loads))
    stored = MAX_ENTRY_BURDENS // cell.settings.certification_scenes - 1
    return thinned(levels, min(_MOST_RUNGS, _MOST_PLACED // len(rules.homes), stored)), stop


def _of_last(stop: Stop, action: tuple[int, ...]) -> Stop:
    """The obstacle as it applies to the last rung, which need not be the placement that met it."""
    if stop.reason != "candidate" and len(set(action)) == 1:
        return Stop("hosts")
    return stop if stop.host in action else Stop(stop.reason, None, stop.limit)


def as_rung(cell: Cell, rules: Rules, level: Level, loads: Array, weights: Array) -> Rung | None:
    """None if no order is found for its moves."""
    action = tuple(level.action.tolist())
    moves = order_of_moves(rules, action)
    if moves is None:
        return None
    restarts = failover.spread_restarts(rules, action, weights) if rules.inventory.failover else None
    if restarts is None and level.restarts is not None:
        restarts = tuple(level.restarts.tolist())
    plan = fit_plan(slack(replay(loads, action, scale_of(cell, action)), action, cell))
    return Rung(action, tuple(freed_hosts(rules, level.action).tolist()), moves, restarts, plan)


def find_ladder(recorded: CellRecord, loads: Array) -> Ladder:
    """`loads` is the Search bank."""
    cell = recorded.cell
    if cell.rules is None:
        raise ValueError("a consolidation needs an inventory")
    levels, stop = _levels(recorded, cell.rules, loads)
    weights = cell.strain(cell.rules, loads).weights
    found = [as_rung(cell, cell.rules, level, loads, weights) for level in levels]
    if found and found[-1] is None:
        stop = Stop("rule")
    rungs = [rung for rung in found if rung is not None]
    last = rungs[-1].action if rungs else recorded.incumbent.action
    return Ladder(cell.settings.to_json()["budget"], rungs, _of_last(stop, last))
