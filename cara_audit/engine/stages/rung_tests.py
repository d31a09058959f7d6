"""The tests of a consolidation's rungs: a bet against the budget, the block test, and no hot host."""

import math

import numpy as np

from cara_audit.engine.exact.lattice import M
from cara_audit.engine.exact.student import block_sums, steady
from cara_audit.engine.exact.wealth import wealth_cell
from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.actions import Action, as_array
from cara_audit.engine.placement.burdens import Scale, counts_of, replay, replay_hosts
from cara_audit.engine.stages.cell import Cell
from cara_audit.engine.stages.entries import Rung, RungTest
from cara_audit.protocol.records import Big, bigs

HOT_BUDGETS = 3  # no host may be overloaded for more than this many budgets, unless it is as bad today
RESERVE = 2  # on a history, overload must stay below the budget over this, in case the load drifts


def overloads_by_host(loads: Array, action: Action | Array, scale: Scale) -> Array:
    """For each host, the number of times at which it is overloaded."""
    scenes = loads.shape[2]
    by_host = np.empty((len(scale.capacities), 2, scenes), loads.dtype)
    replay_hosts(loads, as_array(action), scale, by_host, np.empty((3, scenes), np.int64))
    return np.asarray(by_host[:, 0].sum(axis=1))


def slack(rows: Array, action: Action, cell: Cell) -> Array:
    """In each scene, the budget less R, in units of 2^-53."""
    shares = counts_of(rows, scale_of(cell, action))[2]
    return np.asarray(math.floor(M * cell.settings.exact_budget) - shares)


def scale_of(cell: Cell, action: Action) -> Scale:
    """A rung's overload is a share of the time of the hosts that it uses."""
    return cell.scale(len(set(action)))


def todays_overloads(cell: Cell, loads: Array) -> Array:
    placement = cell.placement or ()
    return overloads_by_host(loads, placement, scale_of(cell, placement))


def _test(cell: Cell, rung: Rung, loads: Array, today: Array) -> RungTest:
    scale = scale_of(cell, rung.action)
    budget = cell.settings.exact_budget
    rows = replay(loads, rung.action, scale)
    margin = wealth_cell(slack(rows, rung.action, cell), rung.plan, 1, cell.settings.exact_level)

    block_gains = block_passes = None
    if blocks := cell.blocks:
        allowed = budget.numerator * scale.hosts * cell.horizon
        differences = [allowed - RESERVE * budget.denominator * count for count in rows[1].tolist()]
        block_gains = bigs(block_sums(differences, blocks.edges))
        block_passes = steady(block_gains, blocks.bar)

    most = math.floor(HOT_BUDGETS * budget * cell.horizon * loads.shape[2])
    counts = overloads_by_host(loads, rung.action, scale)
    hot = np.flatnonzero(counts > np.maximum(today, most)).tolist()

    bet_passes = margin >= 0
    passes = bet_passes and block_passes is not False and not hot
    return RungTest(int(rows[1].sum()), Big(margin), bet_passes, block_gains, block_passes, hot, passes)


def tested_in_order(cell: Cell, rungs: list[Rung], loads: Array) -> list[RungTest]:
    """Up to and including the first that fails. To go on past it would raise the chance of a false pass."""
    today = todays_overloads(cell, loads)
    tests = []
    for rung in rungs:
        tests.append(_test(cell, rung, loads, today))
        if not tests[-1].passes:
            break
    return tests
