"""The order of moves: whether a recorded one is safe at every step, and which one the format calls for."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from heapq import heappop, heappush

from cara_audit.verify.decision.rules import Layout, Rulebook
from cara_audit.verify.record.entries import Moves
from cara_audit.verify.record.shapes import Action
from cara_audit.words import quoted

Move = tuple[int, int]  # a VM, and the host that it goes to


def illegal_move(layout: Layout, moves: Moves) -> str | None:
    """Carry out recorded moves from the placement. Returns the first thing that goes wrong, or None."""
    rules = layout.rules
    made: Counter[int] = Counter()
    for number, (vm, host) in enumerate(moves, 1):
        real = 0 <= vm < len(rules.vm_names) and 0 <= host < len(rules.host_names)
        if not real or layout.host[vm] == host:
            return f"move {number} takes no VM to another host"
        layout.move(vm, host)
        made[vm] += 1
        if refusal := layout.refusal(vm):
            return f"after move {number}, {refusal}"
        if made[vm] > 2:
            return f"move {number} is the third of {quoted(rules.vm_names[vm])}"
        if host == rules.placement[vm]:
            return f"{quoted(rules.vm_names[vm])} moves, but ends at home"
    return None


def unsafe_move(rules: Rulebook, moves: Moves, action: Action) -> str | None:
    """The same, of moves that must end in an action."""
    layout = Layout(rules)
    if illegal := illegal_move(layout, moves):
        return illegal
    for vm, goal in enumerate(action):
        if layout.host[vm] != goal:
            return f"the moves do not take {quoted(rules.vm_names[vm])} to its host"
    return None


class _Journey:
    """The way from the placement to an action. Each host bids for the first VM that can come to it."""

    def __init__(self, rules: Rulebook, action: Action) -> None:
        self.rules = rules
        self.goal = action
        self.layout = Layout(rules)
        self.waiting = {vm for vm, home in enumerate(rules.placement) if home != action[vm]}
        self.crowd = Counter(rules.placement[vm] for vm in self.waiting)  # the waiting VMs on each host
        self.bound_for: dict[int, set[int]] = defaultdict(set)
        for vm in self.waiting:
            self.bound_for[action[vm]].add(vm)
        self._bids: dict[int, tuple[int, int]] = {}  # by host: its crowd, and the VM that it wants
        self._queue: list[tuple[int, int]] = []  # a heap of those bids, and of outdated ones
        self._bid(list(self.bound_for))

    def _first_to_come(self, host: int) -> int | None:
        return next((vm for vm in sorted(self.bound_for[host]) if self.layout.legal(vm, host)), None)

    def _bid(self, hosts: Iterable[int]) -> None:
        for host in hosts:
            self._bids.pop(host, None)
            if (vm := self._first_to_come(host)) is not None:
                self._bids[host] = self.crowd[host], vm
                heappush(self._queue, self._bids[host])

    def _touched(self, vm: int, host: int) -> set[int]:
        """The hosts whose bids a move could change: its two ends, and its rivals' goals in their zones."""
        ends = [self.layout.host[vm], host]
        zones = self.rules.zones[ends].tolist()
        goals = {self.goal[rival] for rival in self.rules.rivals(vm) & self.waiting}
        return {*ends, *(goal for goal in goals if self.rules.zones[goal] in zones)}

    def make(self, vm: int, host: int) -> None:
        touched = self._touched(vm, host)
        self.crowd[self.layout.host[vm]] -= 1
        self.layout.move(vm, host)
        if host == self.goal[vm]:
            self.waiting.remove(vm)
            self.bound_for[host].remove(vm)
        else:
            self.crowd[host] += 1
        self._bid(touched)

    def direct_move(self) -> Move | None:
        while self._queue:
            crowd, vm = heappop(self._queue)
            if self._bids.get(self.goal[vm]) == (crowd, vm):
                return vm, self.goal[vm]
        return None

    def _stops(self) -> Iterator[Move]:
        """All that matters of a stop's host is whether it is in the home's zone. So the first of each do."""
        zones = self.rules.zones
        for vm in sorted(self.waiting):
            home = self.rules.placement[vm]
            if self.layout.host[vm] == home and self.bound_for[home]:
                hosts = self.layout.destinations(vm)
                outside = hosts[zones[hosts] != zones[home]]
                for host in sorted({*hosts[:1].tolist(), *outside[:1].tolist()}):
                    yield vm, host

    def _unblocks(self, vm: int, host: int) -> bool:
        touched = self._touched(vm, host)
        self.layout.move(vm, host)
        unblocks = any(self._first_to_come(other) is not None for other in touched)
        self.layout.move(vm, self.rules.placement[vm])
        return unblocks

    def stop(self) -> Move | None:
        for stop in self._stops():
            if self._unblocks(*stop):
                return stop
        return next(self._stops(), None)


def order_of_moves(rules: Rulebook, action: Action) -> Moves | None:
    """The moves from the placement to an action, or None if it has no order."""
    if rules.fault(action):
        return None
    journey = _Journey(rules, action)
    moves = []
    while journey.waiting:
        move = journey.direct_move() or journey.stop()
        if move is None:
            return None
        journey.make(*move)
        moves.append(move)
    return tuple(moves)
