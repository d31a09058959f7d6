"""Whether an action can be carried out, and leaves what the inventory asks for."""

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement import failover
from cara_audit.engine.placement.actions import Action
from cara_audit.engine.placement.ordering import order_of_moves
from cara_audit.engine.placement.rules import Rules


def insured_hosts(rules: Rules, reference: Action | None = None) -> Array:
    """For each host, whether a sound action has restarts for it. Necessary moves have no `reference`."""
    if rules.inventory.failover == "kept" and reference is not None:
        return failover.survivable(rules, reference)
    return np.full(rules.hosts, rules.inventory.failover == "full")


def is_sound(
    rules: Rules, action: Action | Array, max_moves: int | None, insured: Array | None = None
) -> bool:
    if max_moves is not None and rules.moves(action) > max_moves:
        return False
    if not rules.kept_by(action):
        return False
    if insured is None:
        insured = insured_hosts(rules)
    if insured.any() and failover.blocked(rules, action, insured):
        return False
    return order_of_moves(rules, action) is not None
