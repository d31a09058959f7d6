"""What a ledger decided, by name: each part's order of moves, and its restarts."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from cara_audit.inventory import Names, grouped
from cara_audit.verify.record.entries import Moves, Restarts
from cara_audit.verify.records import Records


@dataclass(frozen=True)
class Part:
    """What was tested as one: a consolidation's cluster, or a repair's whole fleet."""

    hosts: Names
    moves: tuple[tuple[str, str], ...]  # a VM, and the host that it goes to
    restarts: Mapping[Names, Mapping[str, str | None]]  # by the lost hosts
    freed: Names = frozenset()
    aside: Names = frozenset()  # hosts that take no restart, since they hold a VM too large for any


def parts_of(records: Records, hosts: Sequence[str], after: Mapping[str, str]) -> list[Part]:
    """`after` is the placement that the decision leaves. A cluster that keeps its own is left out."""
    vms = list(after)
    number = {vm: position for position, vm in enumerate(vms)}
    held = grouped(after)

    def named(positions: Iterable[int]) -> Names:
        return frozenset(filter(None, (hosts[host] for host in positions)))

    def targets(loss: Restarts) -> dict[str, str | None]:
        lost = sorted((vm for host in named(loss.lost) for vm in held.get(host, ())), key=number.__getitem__)
        return {vm: None if host is None else hosts[host] for vm, host in zip(lost, loss.hosts, strict=True)}

    def part(own: Iterable[int], moves: Moves, losses: Iterable[Restarts], *barred: Iterable[int]) -> Part:
        steps = tuple((vms[vm], hosts[host]) for vm, host in moves)
        return Part(
            named(own), steps, {named(loss.lost): targets(loss) for loss in losses}, *map(named, barred)
        )

    parts = []
    if records.consolidation:
        for cluster in records.consolidation.clusters:
            rung = cluster.final
            if rung.moves or cluster.tested.released is not None:
                parts.append(part(cluster.hosts, rung.moves, rung.losses, rung.freed, rung.aside))
    elif records.fleet and records.fleet.terminal:
        commit = records.fleet.commit
        position = commit.actions.index(records.fleet.terminal)
        moves = commit.moves[position] if commit.moves else ()
        parts.append(part(range(len(hosts)), moves, commit.restarts[position] if commit.restarts else ()))
    return parts


def staying_down(parts: Iterable[Part], most_lost: int) -> Names:
    """The VMs that do not restart after some loss of up to so many hosts."""
    losses = (targets for part in parts for lost, targets in part.restarts.items() if len(lost) <= most_lost)
    return frozenset(vm for targets in losses for vm, target in targets.items() if target is None)
