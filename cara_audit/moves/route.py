"""The way from today's fleet to the ledger's placement. The engine finds it, and the verifier replays it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import msgspec

from cara_audit.account.terms import worded
from cara_audit.engine.placement.ordering import Moves, order_like
from cara_audit.engine.placement.rules import Rules
from cara_audit.errors import Doubt, InputError, UndecidedError
from cara_audit.inputs.inventory.arrays import as_arrays, with_nowhere
from cara_audit.inputs.names import natural
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import InventoryOptions
from cara_audit.inventory import Inventory, Names, grouped, vms_of
from cara_audit.moves.changes import Changes, changes_of, too_few, weakened
from cara_audit.moves.plan import Plan
from cara_audit.moves.room import Room
from cara_audit.moves.today import joined, read_today
from cara_audit.protocol.doubts import settle
from cara_audit.protocol.fleet import GRID
from cara_audit.results import Move
from cara_audit.verify.decision.moves import unsafe_move
from cara_audit.verify.decision.rules import Layout, Members, Rulebook
from cara_audit.verify.own.comparison import compare
from cara_audit.verify.own.granted import declared_agents
from cara_audit.verify.own.recorded import Part, staying_down
from cara_audit.verify.record import registration, shapes
from cara_audit.words import counted, some

_SHOWN = 10


@dataclass(frozen=True)
class Route:
    """With any `obstacles` there are no moves, and no host is `freed`.

    The test did not see the loads of the `untested` VMs, which are among those that move.
    """

    changes: Changes
    accepted: tuple[Doubt, ...]
    notes: tuple[str, ...]
    capacities_compared: bool
    obstacles: tuple[str, ...] = ()
    moves: tuple[Move, ...] = ()
    untested: tuple[str, ...] = ()
    freed: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class _Journey:
    """Today's fleet and its goal, by number. The verifier reads the rules as it reads a ledger's."""

    def __init__(self, plan: Plan, today: Inventory, options: InventoryOptions) -> None:
        self.plan = plan
        self.today = today
        self.comparison = compare(today, plan.ledger)
        self.weakened = list(weakened(self.comparison))
        self.insists = bool(options.failover)
        self.failover = plan.failover if options.failover is None else "full" if options.failover else "none"
        agents = today.vms_with("agent") | plan.ledger.vms_with("agent")
        goal_of = _goals(today, plan, agents)
        emptied = frozenset[str]().union(*map(plan.emptied, plan.parts))
        self.evicted = frozenset(vm for vm, host in goal_of.items() if host in emptied) - agents
        self.busy = {host for vm, host in goal_of.items() if host != today.guests[vm].host}
        self.busy.update(goal_of[vm] for vm in self.evicted)
        watched = (part.hosts for part in plan.parts if self._needs_room(part))
        down = staying_down(plan.parts, 1) - agents
        fleet = joined(today, plan.ledger, goal_of, frozenset[str]().union(*watched), down, self.evicted)
        self.fleet = with_nowhere(fleet)

        vms, hosts = tuple(goal_of), tuple(self.fleet.hosts)
        self.number = {host: position for position, host in enumerate(hosts)}
        homes = tuple(self.number[self.fleet.guests[vm].host] for vm in vms)
        arrays = as_arrays(self.fleet, vms, hosts, (1 << GRID,) * len(hosts), Notes())
        try:
            record = shapes.read(registration.Inventory, msgspec.to_builtins(arrays))
        except shapes.ShapeError as error:
            message = f"with today's fleet and rules, this is more than a ledger can hold: {error}"
            raise InputError(message, code="too-many") from None
        settings = plan.records.study.settings
        source = msgspec.structs.replace(plan.source, vms=vms)
        self.book = Rulebook(source, registration.Placement(hosts, homes), record, settings)
        self.rules = Rules(arrays, homes, settings.max_vms_per_host)
        goal = tuple(self.number[goal_of[vm]] for vm in vms)
        self.room = Room(self.rules, self.book, goal, self.failover)
        self.goal = self.room.goal  # `_lodge` adds the evicted VMs' hosts to it.
        self._without_evicted = Layout(self.book, goal)
        self._new_hosts = grouped(one for one in fleet.clusters.items() if one[0] not in plan.ledger.hosts)

    def _needs_room(self, part: Part) -> bool:
        """Restart room is at stake only where a VM is still to move, or a host to go."""
        is_changing = self.insists or part.freed or not self.busy.isdisjoint(part.hosts)
        return bool(is_changing) and self.failover != "none"

    def _hosts(self, part: Part) -> list[int]:
        """A part's hosts, with the new ones of its clusters."""
        clusters = {self.fleet.clusters[host] for host in part.hosts}
        names = part.hosts.union(*(self._new_hosts.get(cluster, ()) for cluster in clusters))
        return sorted(self.number[name] for name in names)

    def _losses(self, part: Part, goal: Layout) -> Iterable[list[str]]:
        return self.room.lacking(part, self._hosts(part), goal) if self._needs_room(part) else ()

    def _lodge(self, part: Part) -> Iterator[str]:
        """Gives the VMs on the part's emptied hosts a goal, or says why it cannot."""
        emptied = self.plan.emptied(part)
        staying = self.goal.vms_on(self.number[host] for host in emptied)
        if not (vms := [vm for vm in staying if self.book.vm_names[vm] in self.evicted]):
            return
        takers = natural(part.hosts - emptied - part.aside)
        shares = {self.number[host]: self.plan.shares[host] for host in takers}
        if self.room.lodge(vms, shares, lambda: not any(self._losses(part, self.goal))):
            return
        names = {self.book.vm_names[vm] for vm in vms}
        pins = [rule for rule in self.fleet.of_kind("pin") if rule.vms & names]
        why = "; ".join(f"{some(natural(one.vms & names))} may not move, for {one.label}" for one in pins)
        why = why or "no other host was found with room within the rules"
        homes = some(natural(self.today.guests[vm].host for vm in names))
        yield f"{homes} cannot be emptied of {some(natural(names), _SHOWN)}: {why}."

    def obstacles(self, part: Part) -> list[str]:
        """Why the part cannot reach its goal, which is settled here."""
        if found := list(self._lodge(part)):
            return found
        layout, hosts = self.goal, self._hosts(part)
        members = Members(hosts, layout.vms_on(hosts))
        arrivals = [vm for vm in members.vms if vm in layout.away]
        filled = {self.book.host_names[layout.host[vm]] for vm in arrivals} & part.hosts
        if part.freed:  # Its test rests too on the hosts that took VMs already, or would after a loss.
            filled.update(host for _, host in part.moves)
            for targets in part.restarts.values() if self.failover != "none" else ():
                filled.update(filter(None, targets.values()))
        filled -= part.freed
        found = [f"The plan would fill {how}." for host, how in self.weakened if host in filled]
        found += too_few(self.today, self.plan, part, [self.book.host_names[host] for host in hosts])
        broken = [*filter(None, map(layout.refusal, arrivals))] or filter(None, [layout.fault(members)])
        found = found or [f"After the moves, {refusal}." for refusal in broken]
        return found or _worded_losses(list(self._losses(part, self._without_evicted)))

    def warnings(self) -> Iterator[str]:
        """The run kept no restart room for the VMs that it never saw."""
        for part in self.plan.parts if self.evicted else ():
            for loss in _worded_losses(list(self._losses(part, self.goal))):
                yield f"{loss} The new VMs take that room: make a new run before you switch off a host."

    def moves(self) -> tuple[Move, ...] | None:
        """In the ledger's order, which avoids overloads on the way, as far as that is still legal."""
        book = self.book
        number = {name: vm for vm, name in enumerate(book.vm_names)}
        planned = (move for part in self.plan.parts for move in part.moves)
        recorded: Moves = tuple((number[vm], self.number[host]) for vm, host in planned if vm in number)
        goal = tuple(self.goal.host)
        steps = order_like(self.rules, goal, recorded)
        if steps is None:
            return None
        if unsafe := unsafe_move(book, steps, goal):
            message = f"the verifier does not accept the order of moves, so none is given: {unsafe}"
            raise UndecidedError(message, code="unsafe-order")
        now, offline = dict(self.today.host_of), self.today.offline
        moves = []
        for vm, host in ((book.vm_names[vm], book.host_names[host]) for vm, host in steps):
            moves.append(Move(vm, now[vm] or None, host, offline=vm in offline))
            now[vm] = host
        return tuple(moves)


def find_route(plan: Plan, options: InventoryOptions, accept: Names = frozenset()) -> Route:
    """Today's files may raise only the doubts that the ledger accepted, or that are in `accept`."""
    notes = Notes()
    today = read_today(plan, options, notes)
    signed = {doubt.code for doubt in plan.accepted}
    doubts = [doubt for doubt in notes.doubts() if doubt.code not in signed]
    settle(doubts, accept)
    journey = _Journey(plan, today, options)
    changes = changes_of(journey.comparison, today, plan)
    told = changes, (*plan.accepted, *doubts), notes.sentences(), today.capacities is not None
    book = journey.book
    obstacles = [obstacle for part in plan.parts for obstacle in journey.obstacles(part)]
    movers = natural(book.vm_names[vm] for vm in journey.goal.away)
    left = book.breaches_of(tuple(journey.goal.host))
    breaches = [f"Broken today, and after the moves: {worded(one)}" for one in left]
    if book.max_moves and len(movers) > book.max_moves:
        obstacles.append(f"{counted(len(movers), 'VM')} would move, and the run allowed {book.max_moves:,}.")
    if obstacles or (options.mend and breaches):
        return Route(*told, tuple(obstacles or breaches))
    if (moves := journey.moves()) is None:
        why = "some wait for each other's room, and no third host can take one meanwhile"
        return Route(*told, (f"No safe order was found for the moves of {some(movers, _SHOWN)}: {why}.",))
    unseen = {*journey.evicted, *changes.vms_started}
    untested = natural(unseen.intersection(movers))
    freed = natural(host for part in plan.parts for host in part.freed)
    warnings = (*journey.warnings(), *notes.warnings(), *_warnings(today, plan, changes), *breaches[:_SHOWN])
    return Route(*told, moves=moves, untested=untested, freed=freed, warnings=warnings)


def _goals(today: Inventory, plan: Plan, agents: Names) -> Mapping[str, str]:
    """Where a ledger changes nothing, it gives no ground to undo what others have moved since."""
    after = plan.after
    moving = {host for vm, host in after.items() if host != plan.ledger.guests[vm].host}
    changing = (part.hosts for part in plan.parts if part.freed or not moving.isdisjoint(part.hosts))
    hosts = frozenset[str]().union(*changing)
    goals = {vm: host for vm, host in after.items() if host in hosts and vm not in agents}
    vms = (*(vm for vm in after if vm in today.guests), *natural(today.guests.keys() - after.keys()))
    return {vm: goals.get(vm, today.guests[vm].host) for vm in vms}


def _worded_losses(losses: Sequence[Sequence[str]]) -> list[str]:
    lacking = "No room was found to restart the VMs of"
    if single := [hosts[0] for hosts in losses if len(hosts) == 1]:
        return [f"{lacking} {some(single, _SHOWN)}, if one such host were lost."]
    return [f"{lacking} {some(hosts, _SHOWN)}, if these were lost together." for hosts in losses[:_SHOWN]]


def _warnings(today: Inventory, plan: Plan, changes: Changes) -> Iterator[str]:
    if unseen := [*changes.vms_new, *changes.vms_started, *(one.name for one in changes.resized)]:
        yield f"The overload is untested with {some(natural(unseen))}, new, started or resized since the run."
    emptied = frozenset[str]().union(*map(plan.emptied, plan.parts))
    agents = vms_of(declared_agents(today, plan.ledger)).intersection(today.guests)
    if ending := natural(vm for vm in agents if today.guests[vm].host in emptied):
        yield f"The run took {some(ending, _SHOWN)} for agents: they do not move, and end with their hosts."
    for name in sorted(plan.ledger.limits.keys() & today.lifted):
        yield f"You lift the ledger's limit on {name}, so a move may overfill a host."
