"""Strong seeds: the incumbent, recomposed two hosts at a time on Fit and Search until nothing helps."""

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement import model
from cara_audit.engine.placement.actions import Action, as_array
from cara_audit.engine.placement.feasibility import Problem, demand_of
from cara_audit.engine.proposals.ils import ils
from cara_audit.engine.proposals.rebalance import rebalance
from cara_audit.engine.scenes import law
from cara_audit.protocol.settings import Settings

_RESTARTS = 4
_KNEES = (0.5, 0.7, 0.85, 1.0)  # from even spreading to counting only real overload


def recomposition(
    problem: Problem, incumbent: Action, fit: Array, search: Array, grid: int, settings: Settings, seed: int
) -> list[Action]:
    loads = np.concatenate([fit, search], axis=2)
    budget = settings.recomposition_budget
    if grid != law.GRID:
        return [rebalance(problem, incumbent, loads, grid, knee, budget) for knee in _KNEES]
    demand = demand_of(model.fit(loads[:, :, : 2**18 // loads.shape[1]], grid, settings), settings)
    share, outputs = budget // _RESTARTS, []
    for restart in range(_RESTARTS):
        for action in ils(demand, as_array(incumbent), share, seed + restart, 1):
            # Validity is the committed model's to judge, so a near miss is mended under that model.
            valid = problem.valid(action)
            outputs += [action] if valid else ils(problem.demand, as_array(action), share // 4, seed, 1)
    return outputs
