"""The order of moves: whether a recorded one is safe at every step, and which one the format calls for."""

from collections.abc import Iterable, Iterator
from itertools import islice

from cara_audit.verify.decision.rules import Layout, Rulebook
from cara_audit.verify.record.entries import Moves
from cara_audit.verify.record.shapes import Action
from cara_audit.words import quoted


def unsafe_move(rules: Rulebook, moves: Moves, action: Action) -> str | None:
    """Carry out recorded moves one at a time. Returns the first thing that goes wrong, or None."""
    layout = Layout(rules, rules.placement)
    if len(moves) > 2 * len(action):
        return f"{len(moves)} moves, more than two for each VM"
    for number, (vm, host) in enumerate(moves, 1):
        if not (0 <= vm < len(action) and 0 <= host < len(rules.host_names)) or layout.host[vm] == host:
            return f"move {number} takes no VM to another host"
        layout.move(vm, host)
        if refusal := layout.refusal(vm, host):
            return f"after move {number}, {refusal}"
    for vm in (vm for vm, goal in enumerate(action) if layout.host[vm] != goal):
        return f"the moves do not take {quoted(rules.vm_names[vm])} to its host"
    return None


def _stops(layout: Layout, bound_for: list[set[int]]) -> Iterator[tuple[int, int]]:
    """The stops, each VM's to the first host that admits it. Which host that is unblocks nothing."""
    homes = layout.rules.placement
    for vm in sorted(set().union(*bound_for)):
        if layout.host[vm] == homes[vm] and bound_for[homes[vm]]:
            yield from islice(((vm, host) for host in range(len(bound_for)) if layout.admits(host, vm)), 1)


def _stop(layout: Layout, bound_for: list[set[int]]) -> tuple[int, int] | None:
    first = None
    for vm, host in _stops(layout, bound_for):
        first, home = first or (vm, host), layout.host[vm]
        layout.move(vm, host)
        unblocks = any(layout.admits(home, other) for other in bound_for[home])
        layout.move(vm, home)
        if unblocks:
            return vm, host
    return first


def order_of_moves(rules: Rulebook, action: Action) -> Moves | None:
    """The moves from the placement to an action, or None if it has no order.

    It works host by host: each bids for the first VM that is bound for it and that it admits.
    """
    if rules.fault(action):
        return None
    layout, moves = Layout(rules, rules.placement), []
    bound_for: list[set[int]] = [set() for _ in rules.host_names]
    for vm, (home, goal) in enumerate(zip(rules.placement, action, strict=True)):
        if home != goal:
            bound_for[goal].add(vm)
    bids: dict[int, tuple[int, int, int]] = {}  # by host: its waiting VMs, the VM that it wants, and itself
    changed: Iterable[int] = range(len(bound_for))
    while any(bound_for):
        for host in changed:
            bids.pop(host, None)
            for vm in islice((vm for vm in sorted(bound_for[host]) if layout.admits(host, vm)), 1):
                bids[host] = sum(action[other] != host for other in layout.members[host]), vm, host
        if (move := min(bids.values())[1:] if bids else _stop(layout, bound_for)) is None:
            return None
        vm, host = move
        changed = layout.host[vm], host
        layout.move(vm, host)
        bound_for[host].discard(vm)
        moves.append(move)
    return tuple(moves)
