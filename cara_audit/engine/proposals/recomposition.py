"""Strong seeds: the incumbent, recomposed two hosts at a time on Fit and Search until nothing helps."""

from fractions import Fraction

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement import model
from cara_audit.engine.placement.actions import Action, as_array, canonical
from cara_audit.engine.placement.feasibility import Problem, demand_of
from cara_audit.engine.placement.rules import Rules
from cara_audit.engine.placement.strain import Aim, Strain, aim_of
from cara_audit.engine.proposals.ils import ils
from cara_audit.engine.proposals.packing import best_found
from cara_audit.engine.proposals.repair_descent import Repair, repair_seeds
from cara_audit.engine.scenes import law
from cara_audit.protocol.fleet import Inventory
from cara_audit.protocol.settings import Settings

_RESTARTS = 4
_KNEES = (0.5, 0.7, 0.85, 0.95)  # from even spreading to counting little but real overload


def _on_inventory(problem: Problem, rules: Rules, loads: Array, settings: Settings) -> list[Action]:
    valid = problem.valid if problem.by_model else None
    seeds = []
    for knee in _KNEES if problem.by_model else [settings.knee]:
        aim = aim_of(rules, problem.reference, loads, settings, Fraction(knee))
        repair = Repair(
            rules, problem.reference, aim, problem.max_moves, settings.recomposition_budget, valid
        )
        seeds += repair_seeds(repair)
    return seeds


def _on_alike_hosts(problem: Problem, incumbent: Action, loads: Array, settings: Settings) -> list[Action]:
    """With no placement to move from, moves are free."""
    rules = Rules(Inventory.alike(problem.target), incumbent, settings.max_vms_per_host)
    budget = settings.recomposition_budget
    seeds: list[Action] = []
    for knee in _KNEES:
        strain = Strain(loads, rules.capacities, Fraction(knee), settings.overload_cost)
        aim = Aim(strain, np.zeros(len(incumbent), np.int64))
        repair = Repair(rules, incumbent, aim, None, budget, lambda action: problem.valid(canonical(action)))
        seeds += map(canonical, repair_seeds(repair))
    return seeds


def recomposition(
    problem: Problem, incumbent: Action, loads: Array, grid: int, settings: Settings, seed: int
) -> list[Action]:
    """Users' scenes have tails that a Gaussian model misses, so they are judged by their strain."""
    budget = settings.recomposition_budget
    if grid != law.GRID and not budget:
        return []
    if problem.rules:
        return _on_inventory(problem, problem.rules, loads, settings)
    if grid != law.GRID:
        return _on_alike_hosts(problem, incumbent, loads, settings)
    demand = demand_of(model.fit(loads[:, :, : 2**18 // loads.shape[1]], grid, settings), settings)
    share, outputs = budget // _RESTARTS, []
    for restart in range(_RESTARTS):
        for action in best_found(ils, demand, as_array(incumbent), share, seed + restart, 1):
            # Validity is the committed model's to judge, so a near miss is mended under that model.
            if problem.valid(action):
                outputs.append(action)
            else:
                outputs += best_found(ils, problem.demand, as_array(action), share // 4, seed, 1)
    return outputs
