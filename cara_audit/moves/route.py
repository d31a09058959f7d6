"""The way from today's fleet to the ledger's placement. The engine finds it, and the verifier replays it."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import msgspec

from cara_audit.account.breaches import worded
from cara_audit.engine.placement.ordering import order_of_moves
from cara_audit.engine.placement.rules import Rules
from cara_audit.errors import InputError, UndecidedError
from cara_audit.facts.fleet import Breach
from cara_audit.inputs.inventory.arrays import as_arrays
from cara_audit.inputs.inventory.asked import ratios
from cara_audit.inputs.inventory.capacities import Demand
from cara_audit.inputs.inventory.files import Asked
from cara_audit.inputs.inventory.reader import read_inventory
from cara_audit.inputs.names import natural
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import InventoryOptions
from cara_audit.inventory import Inventory
from cara_audit.moves.changes import Changes, changes_of
from cara_audit.moves.joining import joined
from cara_audit.protocol.fleet import GRID
from cara_audit.results import Move
from cara_audit.verify.decision.failover import stranded
from cara_audit.verify.decision.moves import unsafe_move
from cara_audit.verify.decision.outcome import CellOutcome
from cara_audit.verify.decision.rules import Layout, Rulebook
from cara_audit.verify.own.comparison import refuse_far_capacities
from cara_audit.verify.own.recorded import by_name, recorded_inventory
from cara_audit.verify.record import registration, shapes
from cara_audit.verify.record.shapes import Action
from cara_audit.verify.records import Records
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


def find_route(records: Records, options: InventoryOptions) -> Route:
    source = records.study.source
    cell = records.fleet
    if not isinstance(source, registration.Data) or cell is None or cell.terminal is None:
        message = "this ledger is a study of many fleets, and has no moves for any one of them"
        raise InputError(message, code="no-fleet")
    if source.placement is None:
        message = "this ledger started from no placement, so its hosts are not hosts of yours"
        raise InputError(message, code="no-inventory")
    ledger = recorded_inventory(source, cell)
    after = by_name(source, cell.terminal)
    notes = Notes()
    today = _read_today(source, ledger, options, notes)
    changes = changes_of(today, ledger, after)
    goal_of = _goals(today, ledger, after)
    movers = [vm for vm, host in goal_of.items() if host != today.guests[vm].host]
    lifted = [name for name in ledger.limits if ratios(options).get(name, 1) is None]
    failover = options.failover
    if failover is None:
        failover = bool(source.inventory and source.inventory.failover)
    fleet = joined(today, ledger, goal_of, lifted, failover)
    rules, book, goal = _numbered(fleet, goal_of, source, records.study.settings)

    warnings = [*notes.warnings(), *_left_behind(today, goal_of, _to_empty(ledger, cell))]
    warnings += _beyond_the_run(changes, len(movers), book.max_moves, lifted)
    obstacles = [f"After the moves, {refusal}." for refusal in _refusals(fleet, book, goal)]
    if not obstacles:
        breaches = [worded(Breach(*one)) for one in book.breaches_of(goal)]
        breaches = [f"This is broken today, and stays so: {one}" for one in breaches]
        losses = _lost_failover(book, goal) if failover else []
        # With no move left to withhold, the run's own failover is only a warning.
        for sentences, bind in ((breaches, options.mend), (losses, options.failover or movers)):
            if bind:
                obstacles += sentences
            else:
                warnings += sentences[:_SHOWN]
    moves = () if obstacles else _ordered(rules, book, goal)
    if moves is None:
        obstacles.append(
            f"No safe order was found for the moves of {some(movers, _SHOWN)}: some wait for each other's "
            "room, and no third host can take one meanwhile."
        )
    return Route(changes, moves or (), goal_of, tuple(obstacles), tuple(warnings), notes.sentences())


def _goals(today: Inventory, ledger: Inventory, after: Mapping[str, str]) -> dict[str, str]:
    """In the ledger's order, so that a fleet which has not changed gets the ledger's own moves."""
    vms = (*(vm for vm in after if vm in today.guests), *natural(today.guests.keys() - after.keys()))
    # A ledger that moves nothing gives no ground to undo what others have moved since.
    goals = after if after != ledger.host_of else {}
    return {vm: goals.get(vm, today.guests[vm].host) for vm in vms}


def _numbered(
    fleet: Inventory, goal_of: Mapping[str, str], source: registration.Data, settings: registration.Settings
) -> tuple[Rules, Rulebook, Action]:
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
    source = msgspec.structs.replace(source, vms=vms)
    book = Rulebook(source, registration.Placement(hosts, homes), record, settings)
    return Rules(arrays, homes, settings.max_vms_per_host), book, tuple(number[goal_of[vm]] for vm in vms)


def _read_today(
    source: registration.Data, ledger: Inventory, options: InventoryOptions, notes: Notes
) -> Inventory:
    reading = read_inventory(options, Asked.by(ledger), notes)
    reading.refuse_unread_rules()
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
        if recorded and (capacities := reading.capacities(Demand(recorded.unit, None, None))):
            refuse_far_capacities(capacities, recorded)
            today = replace(today, capacities=capacities)
    reading.unread(reading.running(ledger.guests), reading.usable)
    return today


def _refusals(fleet: Inventory, book: Rulebook, goal: Action) -> list[str]:
    """Why the ledger's placement breaks today's rules: for each VM that its host would not admit."""
    closed = {host: rule.label for rule in reversed(fleet.of_kind("closed")) for host in rule.hosts or ()}
    layout = Layout(book, goal)
    refusals = []
    for vm, (home, target) in enumerate(zip(book.placement, goal, strict=True)):
        host = book.host_names[target]
        if home != target and host in closed:
            refusals.append(f"{quoted(book.vm_names[vm])} is on {quoted(host)}, which {closed[host]}")
        elif home != target and (refusal := layout.refusal(vm)):
            refusals.append(refusal)
    return refusals or list(filter(None, [book.fault(goal)]))


def _lost_failover(book: Rulebook, goal: Action) -> list[str]:
    hosts = [book.host_names[host] for host in stranded(book, goal)]
    if not hosts:
        return []
    return [
        f"No room was found to restart the VMs of {some(hosts, _SHOWN)}, if one such host were lost. "
        "--no-failover accepts that."
    ]


def _ordered(rules: Rules, book: Rulebook, goal: Action) -> tuple[Move, ...] | None:
    steps = order_of_moves(rules, goal)
    if steps is None:
        return None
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


def _to_empty(ledger: Inventory, cell: CellOutcome) -> set[str]:
    hosts = tuple(ledger.hosts)
    rungs = cell.commit.ladder.rungs if cell.commit.ladder and cell.outcome == "released" else ()
    freed = {hosts[host] for rung in rungs if rung.action == cell.terminal for host in rung.freed}
    return freed | ledger.hosts_in("drained")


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
