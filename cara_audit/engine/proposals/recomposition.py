"""Strong seeds: the incumbent, recomposed two hosts at a time on Fit and Search until nothing helps."""

from fractions import Fraction
from typing import Any

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement import model
from cara_audit.engine.placement.actions import Action, as_array
from cara_audit.engine.placement.feasibility import Problem, demand_of
from cara_audit.engine.placement.strain import aim_of
from cara_audit.engine.proposals.ils import ils
from cara_audit.engine.proposals.repair_descent import repair_seeds
from cara_audit.engine.proposals.unnamed_descent import unnamed_descent
from cara_audit.engine.scenes import law
from cara_audit.protocol.settings import Settings

_RESTARTS = 4
_KNEES = (0.5, 0.7, 0.85, 1.0)  # from even spreading to counting only real overload


def recomposition(
    problem: Problem, incumbent: Action, loads: Array, grid: int, settings: Settings, seed: int
) -> list[Action]:
    budget, rules = settings.recomposition_budget, problem.rules
    if rules:
        knees: list[Any] = (
            [settings.knee] if settings.ranking == "headroom" else [min(knee, 0.95) for knee in _KNEES]
        )
        aims = (aim_of(rules, problem.reference, loads, settings, Fraction(knee)) for knee in knees)
        return [action for aim in aims for action in repair_seeds(problem, rules, aim, budget)]
    if grid != law.GRID:
        return [unnamed_descent(problem, incumbent, loads, grid, knee, budget) for knee in _KNEES]
    demand = demand_of(model.fit(loads[:, :, : 2**18 // loads.shape[1]], grid, settings), settings)
    share, outputs = budget // _RESTARTS, []
    for restart in range(_RESTARTS):
        for action in ils(demand, as_array(incumbent), share, seed + restart, 1):
            # Validity is the committed model's to judge, so a near miss is mended under that model.
            valid = problem.valid(action)
            outputs += [action] if valid else ils(problem.demand, as_array(action), share // 4, seed, 1)
    return outputs
