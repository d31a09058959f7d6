"""The order of moves: from the placement to an action, one legal move at a time."""

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.actions import Action, as_array
from cara_audit.engine.placement.rules import Occupancy, Rules

Moves = tuple[tuple[int, int], ...]  # (VM, the host that it goes to)


def _stop(state: Occupancy, goals: Array, waiting: Array) -> tuple[int, int] | None:
    """A VM that stands in another's way steps aside, if possible so that one can then reach its goal."""
    homes, first = state.rules.homes, None
    in_the_way = (state.action[waiting] == homes[waiting]) & np.isin(homes[waiting], goals[waiting])
    for vm in waiting[in_the_way].tolist():
        hosts = np.flatnonzero(state.legal(np.array(vm), np.arange(state.rules.hosts)))
        if not len(hosts):
            continue
        # Only the VM's home gains room, so it does not matter which host it stops on.
        stop = vm, int(hosts[0])
        state.move(*stop)
        helps = state.legal(waiting, goals[waiting]).any()
        state.move(vm, homes[vm])
        if helps:
            return stop
        first = first or stop
    return first


def order_of_moves(rules: Rules, action: Action) -> Moves | None:
    """None if the action has no order. Hosts are relieved before they are given more."""
    if not rules.kept_by(action):
        return None
    state, goals, moves = Occupancy(rules, rules.homes), as_array(action), []
    while len(waiting := np.flatnonzero(state.action != goals)):
        ready = waiting[state.legal(waiting, goals[waiting])]
        if len(ready):
            leaving = np.bincount(state.action[waiting], minlength=rules.hosts)
            vm = int(ready[leaving[goals[ready]].argmin()])
            moves.append((vm, action[vm]))
        elif stop := _stop(state, goals, waiting):
            moves.append(stop)
        else:
            return None
        state.move(*moves[-1])
    return tuple(moves)
