"""Whether an action can be carried out, and leaves what the inventory asks for."""

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement import failover
from cara_audit.engine.placement.actions import Action
from cara_audit.engine.placement.ordering import order_of_moves
from cara_audit.engine.placement.rules import Rules


def is_sound(rules: Rules, action: Action | Array, max_moves: int | None) -> bool:
    if max_moves is not None and rules.moves(action) > max_moves:
        return False
    if not rules.kept_by(action):
        return False
    if rules.inventory.failover and failover.blocked(rules, action):
        return False
    return order_of_moves(rules, action) is not None
