"""The way from today's fleet to the ledger's placement. The engine finds it, and the verifier replays it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import msgspec

from cara_audit.account.breaches import worded
from cara_audit.engine.placement.ordering import Moves, order_like
from cara_audit.engine.placement.rules import Rules
from cara_audit.errors import InputError, UndecidedError
from cara_audit.inputs.inventory.arrays import as_arrays
from cara_audit.inputs.inventory.asked import ratios
from cara_audit.inputs.inventory.files import Asked
from cara_audit.inputs.inventory.reader import read_inventory
from cara_audit.inputs.names import natural
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import InventoryOptions
from cara_audit.inventory import Inventory
from cara_audit.moves.changes import Changes, changes_of
from cara_audit.moves.joining import joined
from cara_audit.moves.plan import Plan
from cara_audit.moves.room import Room
from cara_audit.protocol.fleet import GRID
from cara_audit.results import Move
from cara_audit.verify.decision.moves import unsafe_move
from cara_audit.verify.decision.rules import Layout, Members, Rulebook
from cara_audit.verify.own.comparison import refuse_far_capacities
from cara_audit.verify.own.parts import Part, staying_down
from cara_audit.verify.record import registration, shapes
from cara_audit.verify.record.shapes import Action
from cara_audit.words import counted, quoted, some

_SHOWN = 10


@dataclass(frozen=True)
class Route:
    """A part of the plan that has `obstacles` gets no moves. `placement` is where the others lead."""

    changes: Changes
    moves: tuple[Move, ...]
    placement: dict[str, str]
    obstacles: tuple[str, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


def find_route(plan: Plan, options: InventoryOptions) -> Route:
    ledger = plan.ledger
    notes = Notes()
    today = _read_today(plan.source, ledger, options, notes)
    changes = changes_of(today, ledger, plan.after)
    goal_of = _goals(today, plan)
    movers = {vm for vm, host in goal_of.items() if host != today.guests[vm].host}
    lifted = [name for name in ledger.limits if ratios(options).get(name, 1) is None]
    failover = plan.failover if options.failover is None else "full" if options.failover else "none"
    busy = {goal_of[vm] for vm in movers}
    watched = (part.hosts for part in plan.parts if failover != "none" and not busy.isdisjoint(part.hosts))
    fleet = joined(
        today, ledger, goal_of, lifted, frozenset[str]().union(*watched), staying_down(plan.parts, 1)
    )
    rules, book, goal = _numbered(fleet, goal_of, plan)

    warnings = [*notes.warnings(), *_left_behind(today, goal_of, _to_empty(plan))]
    warnings += _beyond_the_run(changes, len(movers), book.max_moves, lifted)
    layout = Layout(book, goal)
    room = Room(rules, layout, failover)
    closed = {host: rule.label for rule in reversed(fleet.of_kind("closed")) for host in fleet.barred(rule)}
    obstacles: list[str] = []
    reachable: list[Members] = []
    for part in plan.parts:
        members = _members(part, plan, fleet, layout)
        found = [f"After the moves, {refusal}." for refusal in _refusals(closed, layout, members)]
        losses = [] if found else _worded_losses(list(room.lacking(part, members.hosts)))
        # With no move left to withhold, the run's own failover is only a warning.
        if options.failover or not busy.isdisjoint(part.hosts):
            found += losses
        else:
            warnings += losses
        obstacles += found
        if not found:
            reachable.append(members)
    goal = _reaching(book, goal, reachable)
    breaches = [f"This is broken today, and stays so: {worded(one)}" for one in book.breaches_of(goal)]
    if options.mend and breaches and not obstacles:
        obstacles, goal = breaches, book.placement
    elif not obstacles:
        warnings += breaches[:_SHOWN]
    steps = order_like(rules, goal, _recorded_order(plan, book))
    if steps is None:
        obstacles.append(
            f"No safe order was found for the moves of {some(natural(movers), _SHOWN)}: some wait for each "
            "other's room, and no third host can take one meanwhile."
        )
        steps, goal = (), book.placement
    placement = {vm: book.host_names[host] for vm, host in zip(book.vm_names, goal, strict=True)}
    moves = _replayed(book, steps, goal)
    return Route(changes, moves, placement, tuple(obstacles), tuple(warnings), notes.sentences())


def _goals(today: Inventory, plan: Plan) -> dict[str, str]:
    """Where a ledger changes nothing, it gives no ground to undo what others have moved since."""
    after = plan.after
    moving = {host for vm, host in after.items() if host != plan.ledger.guests[vm].host}
    changing = (part.hosts for part in plan.parts if part.freed or not moving.isdisjoint(part.hosts))
    hosts = frozenset[str]().union(*changing)
    vms = (*(vm for vm in after if vm in today.guests), *natural(today.guests.keys() - after.keys()))
    return {vm: after[vm] if after.get(vm) in hosts else today.guests[vm].host for vm in vms}


def _members(part: Part, plan: Plan, fleet: Inventory, goal: Layout) -> Members:
    """A part's hosts, with the new ones of its clusters, and the VMs that end on them."""
    names = goal.rules.host_names
    clusters = {fleet.clusters[host] for host in part.hosts}
    hosts = [
        host
        for host, name in enumerate(names)
        if name in part.hosts or (name not in plan.ledger.hosts and fleet.clusters[name] in clusters)
    ]
    return Members(hosts, goal.vms_on(hosts))


def _reaching(book: Rulebook, goal: Action, parts: Sequence[Members]) -> Action:
    """The goal in these parts, and today's placement in the others."""
    going = {vm for members in parts for vm in members.vms}
    return tuple(goal[vm] if vm in going else home for vm, home in enumerate(book.placement))


def _numbered(fleet: Inventory, goal_of: Mapping[str, str], plan: Plan) -> tuple[Rules, Rulebook, Action]:
    """The engine's rules, the verifier's, and the goal. The verifier reads them as it reads a ledger's."""
    vms, hosts = tuple(goal_of), tuple(fleet.hosts)
    number = {host: position for position, host in enumerate(hosts)}
    homes = tuple(number[fleet.guests[vm].host] for vm in vms)
    arrays = as_arrays(fleet, vms, hosts, (1 << GRID,) * len(hosts), Notes())
    try:
        record = shapes.read(registration.Inventory, msgspec.to_builtins(arrays))
    except shapes.ShapeError as error:
        message = f"with today's fleet and rules, this is more than a ledger can hold: {error}"
        raise InputError(message, code="too-many") from None
    source = msgspec.structs.replace(plan.source, vms=vms)
    settings = plan.settings
    book = Rulebook(source, registration.Placement(hosts, homes), record, settings)
    return Rules(arrays, homes, settings.max_vms_per_host), book, tuple(number[goal_of[vm]] for vm in vms)


def _read_today(
    source: registration.Data, ledger: Inventory, options: InventoryOptions, notes: Notes
) -> Inventory:
    reading = read_inventory(options, Asked.by(ledger), notes)
    doubts = [one for one in notes.doubts() if one.code == "rules"]
    if doubts and not any(one.code == "rules" for one in source.accepted):
        raise InputError(doubts[0].message, code="unread-rule")
    today = reading.inventory
    table = reading.files.placement.sheet.table
    if (column := options.reading.vm_column) and column not in table.headers:
        message = f"{table.name}: no column {quoted(column)} (--vm-column); {table.listing}"
        raise InputError(message, code="no-column", column=column, option="--vm-column")
    # A file about another fleet would read as one in which everything has changed.
    for noun, ours, theirs in (
        ("VMs", ledger.guests, today.guests),
        ("hosts", ledger.hosts, today.host_of.values()),
    ):
        if ours.keys().isdisjoint(theirs):
            raise InputError(
                f"{table.name} names none of the ledger's {noun}, which are {some(list(ours))}; "
                f"it has {some(natural(theirs)) or 'none'}",
                code="no-match",
            )
    # No load is read and no move depends on a capacity, so one that cannot be compared is passed over.
    with suppress(InputError):
        recorded = ledger.capacities if source.full_load else None
        if recorded and (capacities := reading.for_unit(recorded.unit)):
            refuse_far_capacities(capacities, recorded)
            today = replace(today, capacities=capacities)
    reading.unread(reading.running(ledger.guests), reading.usable)
    return today


def _refusals(closed: Mapping[str, str], goal: Layout, members: Members) -> list[str]:
    """Why the ledger's placement breaks today's rules: for each VM that its host would not admit."""
    book = goal.rules
    refusals = []
    for vm in filter(goal.away.__contains__, members.vms):
        host = book.host_names[goal.host[vm]]
        if host in closed:
            refusals.append(f"{quoted(book.vm_names[vm])} is on {quoted(host)}, which {closed[host]}")
        elif refusal := goal.refusal(vm):
            refusals.append(refusal)
    return refusals or list(filter(None, [goal.fault(members)]))


def _worded_losses(losses: Sequence[Sequence[str]]) -> list[str]:
    single = [hosts[0] for hosts in losses if len(hosts) == 1]
    if single:
        return [
            f"No room was found to restart the VMs of {some(single, _SHOWN)}, if one such host were lost."
        ]
    return [
        f"No room was found to restart the VMs of {some(hosts, _SHOWN)}, if these were lost together."
        for hosts in losses[:_SHOWN]
    ]


def _recorded_order(plan: Plan, book: Rulebook) -> Moves:
    """The ledger's moves, which avoid overloads on the way, for the VMs that are still there."""
    vms = {name: vm for vm, name in enumerate(book.vm_names)}
    hosts = {name: host for host, name in enumerate(book.host_names)}
    return tuple((vms[vm], hosts[host]) for part in plan.parts for vm, host in part.moves if vm in vms)


def _replayed(book: Rulebook, steps: Moves, goal: Action) -> tuple[Move, ...]:
    if unsafe := unsafe_move(book, steps, goal):
        message = f"the verifier does not accept the order of moves, so none is given: {unsafe}"
        raise UndecidedError(message, code="unsafe-order")
    now = list(book.placement)
    moves = []
    for vm, host in steps:
        moves.append(Move(book.vm_names[vm], book.host_names[now[vm]], book.host_names[host]))
        now[vm] = host
    return tuple(moves)


def _beyond_the_run(changes: Changes, movers: int, most: int | None, lifted: list[str]) -> Iterator[str]:
    if changes.alter_load:
        yield "The test did not see the new VMs, sizes or capacities, so the overload may not be as tested."
    if most and movers > most:
        yield f"{counted(movers, 'VM')} would move, and the run allowed {most:,}."
    for name in lifted:
        yield f"The ledger's limit on {name} is lifted, so a move may overfill a host."


def _to_empty(plan: Plan) -> set[str]:
    drained = plan.ledger.hosts_in("drained")
    return {host for part in plan.parts for host in part.freed | (drained & part.hosts)}


def _left_behind(today: Inventory, goal_of: Mapping[str, str], to_empty: set[str]) -> Iterator[str]:
    ending: dict[str, list[str]] = {}
    for vm, host in goal_of.items():
        ending.setdefault(host, []).append(vm)
    for host in natural(to_empty.intersection(ending)):
        yield (
            f"The host {quoted(host)} was to be emptied, but holds "
            f"{some(natural(ending[host]), _SHOWN)}. Do not switch it off before you have moved them."
        )
    if staying := natural(today.hosts_in("maintenance").intersection(ending) - to_empty):
        yield f"VMs stay on {some(staying, _SHOWN)}, in maintenance. To move them, make a new run."
