"""The order of moves: from the placement to an action, one legal move at a time."""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.actions import Action, as_array
from cara_audit.engine.placement.rules import Bundles, Occupancy, Rules, by_leader, leaders_of
from cara_audit.engine.placement.strain import Strain
from cara_audit.engine.scenes.stream import Stream

Moves = tuple[tuple[int, int], ...]  # (VM, the host that it goes to)
Step = tuple[int, int]  # (party, the host that it goes to)
Place = int | tuple[int, int]  # a host, or an `apart` label and a zone

_SPARE_MOVES = 1000  # for further attempts at an order that is not yet good


class _Journey:
    """VMs on their way to their goals. Those with equal `ties` are a party, which moves as one.

    The goals keep the rules, so only limits and rivals can hold a party back.
    """

    def __init__(self, rules: Rules, goals: Array, ties: Array) -> None:
        self.rules = rules
        self.state = Occupancy(rules, rules.homes)
        self.moves: list[tuple[int, int]] = []
        self.parted = 0
        self._action = goals
        self._ties = ties.copy()
        self.form_parties()

    def form_parties(self) -> None:
        rules = self.rules
        movers = np.flatnonzero(self._action != self.state.action)
        self.parties = Bundles(rules, [movers[part] for part in by_leader(self._ties[movers]) if len(part)])
        self.goals = self._action[self.parties.firsts]
        self.waiting = np.ones(len(self.parties), bool)
        self.leaving = np.bincount(self.state.action[movers], minlength=rules.hosts)
        self._ready = ~self.waiting
        self._watching: dict[Place, list[int]] = defaultdict(list)
        self._labelled: dict[int, list[int]] = defaultdict(list)
        for party, vms in enumerate(self.parties):
            for vm in vms.tolist():
                for place in self._places(vm, self.goals.item(party)):
                    self._watching[place].append(party)
                if rules.labels[vm]:
                    self._labelled[party].append(vm)
        self._changed = set(self._watching)

    def _places(self, vm: int, host: int) -> list[Place]:
        return [host, *((label, self.rules.zones.item(host)) for label in self.rules.labels[vm])]

    def ready(self) -> Array:
        """Whether each party could go to its goal now. Only what a move has affected is judged again."""
        stale = as_array({party for place in self._changed for party in self._watching[place]})
        self._changed.clear()
        stale = stale[self.waiting[stale]]
        goals = self.goals[stale]
        free = self.rules.room[goals] - self.state.used[goals]
        self._ready[stale] = (self.parties.sizes[stale] <= free).all(axis=1)
        if members := [(party, vm) for party in stale.tolist() for vm in self._labelled.get(party, ())]:
            parties, vms = as_array(members).T
            self._ready[parties[self.state.meets_rival(vms, self.goals[parties])]] = False
        return self._ready & self.waiting

    def _put(self, vm: int, host: int) -> None:
        self._changed.update(self._places(vm, self.state.action.item(vm)), self._places(vm, host))
        self.state.move(vm, host)

    def move(self, party: int, host: int) -> None:
        self.waiting[party] = stops = host != self.goals.item(party)
        for vm in self.parties[party].tolist():
            self.leaving[self.state.action.item(vm)] -= 1
            self.leaving[host] += stops
            self._put(vm, host)
            self.moves.append((vm, host))

    def in_the_way(self, places: Array) -> Array:
        """Whether each party waits where another is bound. `places` has each host's."""
        wanted = np.zeros(self.rules.hosts, bool)
        wanted[places[self.goals[self.waiting]]] = True
        return self.waiting & ~self.parties.all(~wanted[places[self.state.action[self.parties.vms]]])

    def _helps(self, party: int, host: int) -> bool:
        vms = self.parties[party].tolist()
        before = self.ready()
        for vm in vms:
            self._put(vm, host)
        helps = (self.ready() & ~before).any()
        for vm in vms:
            self._put(vm, self.rules.homes.item(vm))
        return bool(helps)

    def stop(self, best_first: Callable[[int, Array], Array] = lambda _, hosts: hosts) -> list[Step]:
        """A party that is in the way steps aside, if possible so that another can then reach its goal."""
        rules = self.rules
        at_home = self.parties.all((self.state.action == rules.homes)[self.parties.vms])
        small = (self.parties.sizes <= (rules.room - self.state.used).max(axis=0)).all(axis=1)
        first: list[Step] = []
        for party in np.flatnonzero(at_home & small & self.in_the_way(np.arange(rules.hosts))).tolist():
            vms = self.parties[party]
            hosts = best_first(party, np.flatnonzero(self.state.open_to(vms)))
            # Only the home and its zone gain, so hosts differ only in whether they are in that zone.
            outside = hosts[rules.zones[hosts] != rules.zones[rules.homes[vms[0]]]]
            for host in dict.fromkeys([*hosts[:1].tolist(), *outside[:1].tolist()]):
                if self._helps(party, host):
                    return [(party, host)]
                first = first or [(party, host)]
        return first

    def arrivals(self, parties: Array) -> list[Step]:
        return list(zip(parties.tolist(), self.goals[parties].tolist(), strict=True))

    def first_by(self, turns: Array) -> list[Step]:
        """The arrival of the ready party whose turn is lowest; or else a stop."""
        ready = np.flatnonzero(self.ready())
        return self.arrivals(ready[[turns[ready].argmin()]]) if len(ready) else self.stop()

    def _part(self) -> bool:
        """Let the VMs of the parties that are in the way go one by one. Whether there were any."""
        parties = np.flatnonzero(self.in_the_way(self.rules.zones) & (self.parties.counts > 1))
        vms = as_array(self.parties.members(parties))
        self._ties[vms] = vms
        self.parted += len(parties)
        self.form_parties()
        return bool(len(parties))

    def travel(self, choose: Callable[[], list[Step]]) -> Moves | None:
        while self.waiting.any():
            steps = choose()
            if not steps and not self._part():
                return None
            for step in steps:
                self.move(*step)
        return tuple(self.moves)


class _Careful(_Journey):
    """A journey that watches the loads. `worst` is the most times at which it has had a host overloaded."""

    def __init__(self, rules: Rules, goals: Array, strain: Strain, loads: Array) -> None:
        self._strain = strain
        self._loads = loads.copy()
        self.worst = 0
        super().__init__(rules, goals, leaders_of(rules.inventory.together, goals))

    def form_parties(self) -> None:
        super().form_parties()
        self._harms = np.full(len(self.parties), -1)  # of each one's arrival; -1 until it is worked out

    def _overloads(self, party: int, hosts: Array | int) -> Array:
        loads = self._loads[hosts] + self._strain.total(self.parties[party])
        return np.asarray((loads > self._strain.capacities[hosts, None]).sum(axis=1))

    def move(self, party: int, host: int) -> None:
        for vm in self.parties[party].tolist():
            for changed, add in ((self.state.action.item(vm), np.subtract), (host, np.add)):
                add(self._loads[changed], self._strain.series[vm], out=self._loads[changed])
                self._harms[self._watching[changed]] = -1
        super().move(party, host)
        overloads = np.count_nonzero(self._loads[host] > self._strain.capacities.item(host))
        self.worst = max(self.worst, int(overloads))

    def choice(self, bar: int, chance: Stream | None) -> list[Step]:
        """All arrivals on hosts that nothing has yet to leave; or else one that makes way for another.

        That is the one that overloads least or, by `chance`, any that stays within the `bar`.
        """
        ready = self.ready()
        leaving = self.leaving[self.goals]
        if (safe := ready & (leaving == 0)).any():
            return self.arrivals(np.flatnonzero(safe))
        useful = np.flatnonzero(ready & self.in_the_way(self.rules.zones))
        if not len(useful):
            stop = self.stop(lambda party, hosts: hosts[self._overloads(party, hosts).argsort(kind="stable")])
            return stop or self.arrivals(np.flatnonzero(ready)[:1])
        for party in useful[self._harms[useful] < 0].tolist():
            self._harms[party] = self._overloads(party, self.goals.item(party)).item()
        harms = self._harms[useful]
        keys = (chance.words(len(useful)), np.maximum(harms, bar)) if chance else (leaving[useful], harms)
        return self.arrivals(useful[np.lexsort(keys)[:1]])


def order_of_moves(rules: Rules, action: Action | Array) -> Moves | None:
    """By the format's fixed rule, which relieves hosts before it gives them more. None if that finds none."""
    if not rules.kept_by(action):
        return None
    journey = _Journey(rules, np.asarray(action, np.int64), np.arange(len(action)))
    return journey.travel(lambda: journey.first_by(journey.leaving[journey.goals]))


def _loads(strain: Strain, action: Array) -> Array:
    loads = np.zeros((len(strain.capacities), strain.columns), strain.series.dtype)
    for vm, host in enumerate(action.tolist()):
        loads[host] += strain.series[vm]
    return loads


def _attempts(rules: Rules, goals: Array, strain: Strain) -> Iterator[tuple[tuple[int, int, int], Moves]]:
    """Orders, each after its faults: groups parted, overload above the start's and the end's, and stops."""
    start = _loads(strain, rules.homes)
    ends = (start, _loads(strain, goals))
    bar = max(int((loads > strain.capacities[:, None]).sum(axis=1).max()) for loads in ends)
    movers = rules.moves(goals)
    stream = Stream(bytes(32))
    for chance in [None, *[stream] * min(movers**2, _SPARE_MOVES // max(movers, 1))]:
        journey = _Careful(rules, goals, strain, start)
        moves = journey.travel(functools.partial(journey.choice, bar, chance))
        if moves is not None:
            yield (journey.parted, max(journey.worst - bar, 0), len(moves) - movers), moves


def careful_order(rules: Rules, action: Action | Array, strain: Strain) -> Moves | None:
    """An order in which a `together` group's moves follow one another, and no host is overloaded more often
    than the worst at the start or the end; or the nearest to that which is found.

    It is None only if the fixed rule's is.
    """
    if not rules.kept_by(action):
        return None
    found = []
    for faults, moves in _attempts(rules, np.asarray(action, np.int64), strain):
        if not any(faults):
            return moves
        found.append((faults, moves))
    return min(found)[1] if found else order_of_moves(rules, action)


def order_like(rules: Rules, action: Action | Array, earlier: Moves) -> Moves | None:
    """The `earlier` moves to this action, less those already made, for as long as they are legal.

    The other VMs then go in that order as far as they can, group by group. None only if the fixed rule's is.
    """
    if not rules.kept_by(action):
        return None
    goals = np.asarray(action, np.int64)
    journey = _Journey(rules, goals, leaders_of(rules.inventory.together, goals))
    for vm, host in earlier:
        if journey.state.action[vm] not in (host, goals[vm]):
            if not journey.state.legal(np.array(vm), np.array(host)):
                break
            journey.state.move(vm, host)
            journey.moves.append((vm, host))
    journey.form_parties()
    turns = np.full(len(goals), len(earlier))
    for turn, (vm, _) in enumerate(earlier):
        turns[vm] = turn
    moves = journey.travel(lambda: journey.first_by(turns[journey.parties.firsts]))
    return moves or order_of_moves(rules, action)
