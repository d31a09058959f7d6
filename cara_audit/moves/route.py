"""The way from today's fleet to the ledger's placement. The engine finds it, and the verifier replays it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, cast

from cara_audit.engine.placement.ordering import order_of_moves
from cara_audit.engine.placement.rules import Rules
from cara_audit.errors import InputError, UndecidedError
from cara_audit.inputs.inventory.sources import Sources
from cara_audit.inputs.names import natural
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.standing import Known, Standing, read_standing
from cara_audit.moves.certified import Certified
from cara_audit.moves.changes import Changes, changes_of, in_other_figures
from cara_audit.moves.joining import Joined
from cara_audit.results import Move
from cara_audit.verify.decision.failover import stranded
from cara_audit.verify.decision.moves import unsafe_move
from cara_audit.verify.decision.rules import Layout, Rulebook
from cara_audit.verify.record.registration import Placement
from cara_audit.words import counted, quoted, some

_SHOWN = 10


@dataclass(frozen=True)
class Route:
    """With any `obstacles` there are no moves. `placement` is where the moves lead, new VMs included."""

    changes: Changes
    moves: tuple[Move, ...]
    placement: dict[str, str]
    obstacles: tuple[str, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


def find_route(certified: Certified, sources: Sources, options: ReadOptions, failover: bool | None) -> Route:
    """With None for `failover`, it is needed if the ledger needed it."""
    today = read_standing(sources, Known.of(certified.source), options)
    _check_fleet(certified, today, sources.placement, options.vm_column)
    lifted = [name for name, ratio in sources.ratios().items() if ratio is None]
    needs_failover = certified.inventory.failover if failover is None else failover
    joined = Joined(certified, today, lifted, needs_failover)
    changes = changes_of(joined)
    book = _rulebook(joined)
    warnings = [*today.warnings, *_warnings(joined, changes)]
    warnings += [
        f"The ledger's limit on {limit.name} is lifted, so a move may overfill a host."
        for limit in certified.inventory.limits
        if limit.name in lifted
    ]
    obstacles = list(_refusals(joined, book))
    if not obstacles:
        breaches = [f"This is broken today, and stays so: {one}" for one in book.breaches(joined.goals)]
        losses = _lost_failover(joined, book) if needs_failover else []
        # With no move left to withhold, the run's own failover is only a warning.
        for sentences, bind in ((breaches, sources.mend), (losses, failover or joined.movers)):
            if bind:
                obstacles += sentences
            else:
                warnings += sentences[:_SHOWN]
    moves = () if obstacles else _ordered(joined, book)
    if moves is None:
        obstacles.append(
            f"No safe order was found for the moves of {some(joined.movers, _SHOWN)}: some wait for each "
            "other's room, and no third host can take one meanwhile."
        )
    return Route(changes, moves or (), joined.goal_of, tuple(obstacles), tuple(warnings), today.notes)


def _check_fleet(certified: Certified, today: Standing, file: object, vm_column: str | None) -> None:
    """A file about another fleet would read as one in which everything has changed."""
    if vm_column and vm_column not in today.headers:
        raise InputError(
            f"{file}: no column {quoted(vm_column)} (--vm-column); it has {some(today.headers, 12)}"
        )
    for noun, ours, theirs in (
        ("VMs", certified.source.vms, natural(today.host_of)),
        ("hosts", certified.hosts, natural(today.host_of.values())),
    ):
        if set(ours).isdisjoint(theirs):
            raise InputError(
                f"{file} names none of the ledger's {noun}, which are {some(ours)}; "
                f"it has {some(theirs) or 'no running VM'}"
            )


def _rulebook(joined: Joined) -> Rulebook:
    certified = joined.certified
    source = replace(certified.source, vms=joined.vms)
    # The engine's record has the same fields as the verifier's.
    inventory = cast(Any, joined.inventory)
    return Rulebook(source, Placement(joined.hosts, joined.homes), inventory, certified.settings)


def _refusals(joined: Joined, book: Rulebook) -> Iterator[str]:
    """Why the ledger's placement breaks today's rules: for each VM that its host would not admit."""
    closed = {host: item.label for item in reversed(joined.inventory.closed) for host in item.hosts}
    layout = Layout(book, joined.goals)
    refusals = []
    for vm, (home, goal) in enumerate(zip(joined.homes, joined.goals, strict=True)):
        if home != goal and goal in closed:
            name = quoted(joined.vms[vm])
            refusals.append(f"{name} is on {quoted(joined.hosts[goal])}, which {closed[goal]}")
        elif home != goal and (refusal := layout.refusal(vm)):
            refusals.append(refusal)
    if not refusals and (fault := book.fault(joined.goals)):
        refusals.append(fault)
    return (f"After the moves, {refusal}." for refusal in refusals)


def _lost_failover(joined: Joined, book: Rulebook) -> list[str]:
    hosts = [joined.hosts[host] for host in stranded(book, joined.goals)]
    if not hosts:
        return []
    return [
        f"No room was found to restart the VMs of {some(hosts, _SHOWN)}, if one such host were lost. "
        "--no-failover accepts that."
    ]


def _ordered(joined: Joined, book: Rulebook) -> tuple[Move, ...] | None:
    rules = Rules(joined.inventory, joined.homes, joined.certified.settings.max_vms_per_host)
    steps = order_of_moves(rules, joined.goals)
    if steps is None:
        return None
    if unsafe := unsafe_move(book, steps, joined.goals):
        raise UndecidedError(f"the verifier does not accept the order of moves, so none is given: {unsafe}")
    now = list(joined.homes)
    moves = []
    for vm, host in steps:
        moves.append(Move(joined.vms[vm], joined.hosts[now[vm]], joined.hosts[host]))
        now[vm] = host
    return tuple(moves)


def _warnings(joined: Joined, changes: Changes) -> Iterator[str]:
    certified = joined.certified
    today = joined.today
    ending: dict[str, list[str]] = {}
    for vm, host in joined.goal_of.items():
        ending.setdefault(host, []).append(vm)
    for host in certified.to_empty:
        if host in ending:
            yield (
                f"The host {quoted(host)} was to be emptied, but holds "
                f"{some(natural(ending[host]), _SHOWN)}. Do not switch it off before you have moved them."
            )
    if staying := natural(today.drained.intersection(ending).difference(certified.to_empty)):
        yield f"VMs stay on {some(staying, _SHOWN)}, in maintenance. To move them, make a new run."
    if in_other_figures(certified, today):
        yield "All the capacities differ from the ledger's by one factor. Check that it is only the unit."
    if changes.alter_load:
        yield "The test did not see the new VMs, sizes or capacities, so the overload may not be as tested."
    most = certified.settings.max_moves
    if most and len(joined.movers) > most:
        yield f"{counted(len(joined.movers), 'VM')} would move, and the run allowed {most:,}."
