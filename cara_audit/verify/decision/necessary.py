"""Sound actions, and the necessary moves that lead to the reference, which a repair must beat."""

from collections.abc import Container

import numpy as np

from cara_audit.verify.decision.evacuation import evacuate, weights_of
from cara_audit.verify.decision.failover import unexcused
from cara_audit.verify.decision.moves import order_of_moves
from cara_audit.verify.decision.rules import Rulebook
from cara_audit.verify.record.shapes import Action
from cara_audit.words import quoted


def too_many_moves(rules: Rulebook, action: Action) -> str | None:
    if rules.max_moves is None or rules.moves(action) <= rules.max_moves:
        return None
    return f"{rules.moves(action)} moves, where the limit is {rules.max_moves}"


def unsound(rules: Rulebook, action: Action, excused: Container[int] | None = None) -> str | None:
    """Why an action is not sound, or None if it is.

    `excused` holds the hosts that need no restarts. Without it the action is taken for necessary moves, which
    need restarts only under `full`.
    """
    if excess := too_many_moves(rules, action):
        return excess
    if order_of_moves(rules, action) is None:
        return rules.fault(action) or "it has no order of moves"
    failover = rules.inventory.failover
    if failover == "none" or (failover == "kept" and excused is None):
        return None
    if (host := next(unexcused(rules, action, excused or ()), None)) is not None:
        return f"the VMs of {quoted(rules.host_names[host])} could not restart"
    return None


def evacuation_of(rules: Rulebook, search: np.ndarray) -> Action | None:
    """From the Search bank [scene, vm, time]."""
    return evacuate(rules, weights_of(search)) if rules.evicted.any() else rules.placement


def plain_reference(rules: Rulebook, search: np.ndarray) -> Action | None:
    """The placement or the evacuation, if either will do. If neither will, the signer chooses."""
    if not (rules.inventory.mend or rules.evicted.any()):
        return rules.placement
    evacuation = evacuation_of(rules, search)
    return None if evacuation is None or unsound(rules, evacuation) else evacuation


def needless_move(rules: Rulebook, action: Action) -> str | None:
    """A bundle that a sound action moves, and could have left at home."""
    for vms in rules.bundles:
        home = rules.placement[vms[0]]
        if action[vms[0]] != home and not rules.drained[home]:
            without = list(action)
            for vm in vms:
                without[vm] = home
            if not unsound(rules, tuple(without)):
                return f"{quoted(rules.vm_names[vms[0]])} could stay on {quoted(rules.host_names[home])}"
    return None
