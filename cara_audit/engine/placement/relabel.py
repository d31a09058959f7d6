"""Actions in the operator's own names. Unnamed hosts are matched for the fewest moves."""

from cara_audit.engine.placement.actions import Action, best_labels
from cara_audit.engine.placement.ordering import Moves
from cara_audit.engine.placement.rules import Rules
from cara_audit.protocol.fleet import Fleet


def onto_inventory(action: Action, reference: Action, rules: Rules) -> Action:
    """A packing of alike hosts, put on the hosts of an inventory that are not drained."""
    usable = [host for host in range(rules.hosts) if not rules.drained[host]]
    position = {host: k for k, host in enumerate(usable)}
    labels = best_labels(action, tuple(position[host] for host in reference), len(usable))
    return tuple(usable[labels[host]] for host in action)


def named_placement(fleet: Fleet, action: Action) -> dict[str, str]:
    """Each VM's host. With no placement given, hosts take the candidate's names or are numbered."""
    if fleet.placement and fleet.inventory:
        names = list(fleet.placement.hosts)
    elif fleet.placement:
        names = [fleet.placement.hosts[label] for label in best_labels(action, fleet.placement.action)]
    elif fleet.candidate and fleet.candidate.action == action:
        names = list(fleet.candidate.hosts)
    else:
        names = [f"host-{host + 1:0{len(str(max(action) + 1))}}" for host in range(max(action) + 1)]
    return {vm: names[host] for vm, host in zip(fleet.vms, action, strict=True)}


def named_moves(fleet: Fleet, action: Action, order: Moves | None) -> list[tuple[str, str, str]]:
    """(VM, from, to), in the committed order. Format 1 has none, and lists them by VM."""
    if fleet.placement is None:
        return []
    hosts = fleet.placement.hosts
    now = {vm: hosts[host] for vm, host in zip(fleet.vms, fleet.placement.action, strict=True)}
    if order is None:
        steps = [(vm, host) for vm, host in named_placement(fleet, action).items() if host != now[vm]]
    else:
        steps = [(fleet.vms[vm], hosts[host]) for vm, host in order]
    moves = []
    for vm, target in steps:
        moves.append((vm, now[vm], target))
        now[vm] = target
    return moves
