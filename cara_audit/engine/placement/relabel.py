"""A terminal action in the operator's own names, relabelled for the fewest moves."""

from cara_audit.engine.placement.actions import Action, best_labels
from cara_audit.protocol.fleet import Fleet


def named_placement(fleet: Fleet, action: Action) -> dict[str, str]:
    """Each VM's host. With no placement given, hosts take the candidate's names or are numbered."""
    if fleet.placement:
        names = [fleet.placement.hosts[label] for label in best_labels(action, fleet.placement.action)]
    elif fleet.candidate and fleet.candidate.action == action:
        names = list(fleet.candidate.hosts)
    else:
        names = [f"host-{host + 1:0{len(str(max(action) + 1))}}" for host in range(max(action) + 1)]
    return {vm: names[host] for vm, host in zip(fleet.vms, action, strict=True)}


def named_moves(fleet: Fleet, placement: dict[str, str]) -> list[tuple[str, str, str]]:
    """(VM, from, to) for every VM that leaves its host in the operator's placement."""
    if fleet.placement is None:
        return []
    homes = zip(fleet.vms, (fleet.placement.hosts[host] for host in fleet.placement.action), strict=True)
    return [(vm, home, placement[vm]) for vm, home in homes if placement[vm] != home]
