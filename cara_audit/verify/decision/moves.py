"""The order of moves: whether a recorded one is safe at every step, and which one the format calls for."""

import numpy as np

from cara_audit.verify.decision.rules import Layout, Rules
from cara_audit.verify.record.entries import Moves
from cara_audit.verify.record.shapes import Action
from cara_audit.words import quoted


def unsafe_move(rules: Rules, moves: Moves, action: Action) -> str | None:
    """Carry out recorded moves one at a time. Returns the first thing that goes wrong, or None."""
    layout = Layout(rules, tuple(rules.home))
    if len(moves) > 2 * len(action):
        return f"{len(moves)} moves, more than two for each VM"
    for number, (vm, host) in enumerate(moves, 1):
        if not (0 <= vm < len(action) and 0 <= host < len(rules.host_names)) or layout.host[vm] == host:
            return f"move {number} takes no VM to another host"
        layout.move(vm, host)
        if refusal := layout.refusal(vm):
            return f"after move {number}, {refusal}"
    for vm in np.flatnonzero(layout.host != action).tolist():
        return f"the moves do not take {quoted(rules.vm_names[vm])} to its host"
    return None


def _stop(layout: Layout, waiting: np.ndarray, goal: np.ndarray) -> tuple[int, int] | None:
    """The stop to make. Whether one unblocks a move depends only on the host that it leaves."""
    home, hosts, first = layout.rules.home, np.arange(len(layout.used)), None
    for vm in waiting[
        (layout.host[waiting] == home[waiting]) & np.isin(home[waiting], goal[waiting])
    ].tolist():
        for host in np.flatnonzero(layout.legal(np.array(vm), hosts))[:1].tolist():
            first = first or (vm, host)
            layout.move(vm, host)
            unblocks = layout.legal(waiting, goal[waiting]).any()
            layout.move(vm, home[vm])
            if unblocks:
                return vm, host
    return first


def order_of_moves(rules: Rules, action: Action) -> Moves | None:
    """The moves from the placement to an action, or None if it has no order."""
    if rules.fault(action):
        return None
    layout, goal, moves = Layout(rules, tuple(rules.home)), np.array(action), []
    while len(waiting := np.flatnonzero(layout.host != goal)):
        move: tuple[int, int] | None
        if len(ready := waiting[layout.legal(waiting, goal[waiting])]):
            crowd = np.bincount(layout.host[waiting], minlength=len(layout.used))
            vm = int(ready[crowd[goal[ready]].argmin()])
            move = vm, action[vm]
        elif (move := _stop(layout, waiting, goal)) is None:
            return None
        layout.move(*move)
        moves.append(move)
    return tuple(moves)
