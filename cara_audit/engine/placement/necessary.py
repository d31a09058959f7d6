"""Necessary moves: the reference, which a drain or `mend` demands whatever the test says."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement import failover
from cara_audit.engine.placement.actions import Action, as_array
from cara_audit.engine.placement.drain import evacuation
from cara_audit.engine.placement.ejection import Ejection
from cara_audit.engine.placement.packing import Packing
from cara_audit.engine.placement.rules import Rules
from cara_audit.engine.placement.soundness import is_sound
from cara_audit.engine.placement.spare_room import gain_failover
from cara_audit.engine.placement.strain import Aim, Strain
from cara_audit.errors import InputError

_WORK = 3000  # for all attempts, as `Ejection` counts it
_WORK_PER_VM = 50
_POLISH = 2  # once there is a sound action, the work allowed is divided by this
_ATTEMPTS = 30
_DISPLACEMENTS = 100  # in one attempt
_STIRS = 4
_PRICE = 2**40  # of a move: more than any strain that it could save
_NOISES = (0.1, 0.5, 1.5)  # taken in turn, after a first attempt with none


@dataclass(frozen=True)
class Obstacle:
    """What stopped the search. `vms` found no host, order of moves or restart, or are too many to move."""

    cause: Literal["unplaceable", "room", "order", "failover", "moves"]
    vms: tuple[int, ...]
    host: int | None = None  # the lost one, for `failover`
    final: bool = False  # whether totals alone show that no other attempt can succeed

    @property
    def distance(self) -> tuple[int, int]:
        """The less, the nearer the attempt came."""
        return ("moves", "order", "failover", "room", "unplaceable").index(self.cause), len(self.vms)


class NoWayError(InputError):
    def __init__(self, obstacle: Obstacle) -> None:
        super().__init__("the necessary moves cannot be made")
        self.obstacle = obstacle


def _movers(rules: Rules, action: Array) -> tuple[int, ...]:
    return tuple(np.flatnonzero(action != rules.homes).tolist())


def _search(rules: Rules, strain: Strain) -> Ejection:
    return Ejection(Packing(rules, Aim(strain, np.full(len(rules.homes), _PRICE)), rules.homes))


def _without_needless_moves(search: Ejection) -> None:
    packing = search.packing
    rules = packing.rules
    bundles = [bundle for bundle in rules.home_bundles() if not rules.drained[rules.homes[bundle[0]]]]
    shrinking = True
    while shrinking:
        shrinking = False
        for bundle in bundles:
            if packing.action[bundle[0]] == rules.homes[bundle[0]]:
                continue
            trial = packing.action.copy()
            trial[bundle] = rules.homes[bundle]
            search.work += 1
            if is_sound(rules, trial, None):
                packing.restore(trial)
                shrinking = True


def _stirred_until_sound(search: Ejection) -> bool:
    """Where moves wait for each other, one more, of any bundle, may leave room for a stop."""
    packing = search.packing
    for chance in search.random(_STIRS).tolist():
        bundle = int(chance * len(packing.bundles))
        before = packing.action.copy()
        if search.settle([bundle], _DISPLACEMENTS, barred=packing.host_of(bundle)):
            packing.restore(before)
        elif is_sound(packing.rules, packing.action, None):
            return True
    return False


def _lift_faults(search: Ejection) -> list[int]:
    """Take out bundles until those that are left keep the rules, as far as that can be done."""
    packing = search.packing
    rules = packing.rules
    action = packing.action
    clashing = packing.bundles.of(np.flatnonzero(rules.clashing(action)).tolist())
    misplaced = ~rules.may_end_on(np.arange(len(action)), action) | (action[rules.leaders] != action)
    lifted = packing.bundles.of(np.flatnonzero(misplaced).tolist())
    packing.lift(lifted)
    if not rules.inventory.mend:
        return lifted
    for bundle in sorted(sorted(set(clashing) - set(lifted)), key=search.price):
        if not len(packing.friendly(bundle, np.array([packing.host_of(bundle)]))):
            packing.lift([bundle])
            lifted.append(bundle)
    for host in np.flatnonzero((packing.state.used > rules.room).any(axis=1)).tolist():
        price, leaving = search.clearing(host, np.zeros_like(rules.room[host]), [])
        leaving = leaving if price < math.inf else packing.on(host).tolist()
        packing.lift(leaving)
        lifted += leaving
    return lifted


def _attempt(search: Ejection, start: Array, most_work: int) -> Obstacle | None:
    """None if the search's action is now sound, but for the limit on moves."""
    packing = search.packing
    rules = packing.rules
    packing.restore(start)
    lifted = _lift_faults(search)
    if unplaceable := [bundle for bundle in lifted if not len(packing.possible(bundle))]:
        return Obstacle("unplaceable", packing.bundles.members(unplaceable), final=True)
    lacks_room = search.lacks_room()
    if search.settle(search.bulkiest_first(lifted), _DISPLACEMENTS):
        return Obstacle("room", packing.bundles.members(lifted), final=lacks_room)
    if rules.inventory.failover == "full":
        final = failover.shortage(rules) is not None
        if blocked := gain_failover(search, 0 if final else most_work):
            return Obstacle("failover", blocked.vms, blocked.host, final)
    if is_sound(rules, packing.action, None):
        return None
    obstacle = Obstacle("order", _movers(rules, packing.action))
    return None if _stirred_until_sound(search) else obstacle


def _attempts(search: Ejection, start: Action) -> Iterator[Obstacle | None]:
    """The result of each attempt from `start`, while the work lasts. All but the first have noise."""
    most_work = _WORK + _WORK_PER_VM * len(start)
    allowed = most_work
    for attempt in range(_ATTEMPTS):
        obstacle = _attempt(search, as_array(start), most_work)
        yield obstacle
        if obstacle is None:
            allowed = most_work // _POLISH
        if search.work > allowed or (obstacle and obstacle.final):
            return
        search.noise = _NOISES[attempt % len(_NOISES)]


def made_sound(rules: Rules, start: Action, strain: Strain, max_moves: int | None) -> Action | None:
    """`start` if it is sound, or else some sound action near it."""
    if is_sound(rules, start, max_moves):
        return start
    search = _search(rules, strain)
    for obstacle in _attempts(search, start):
        if obstacle is None and is_sound(rules, search.packing.action, max_moves):
            return search.packing.as_action()
    return None


def _fewest_moves(rules: Rules, strain: Strain, max_moves: int | None) -> Action:
    search = _search(rules, strain)
    misplaced = ~rules.may_end_on(np.arange(len(rules.homes)), rules.homes)
    found = []
    obstacles = []
    for obstacle in _attempts(search, tuple(rules.homes.tolist())):
        if obstacle:
            obstacles.append(obstacle)
            continue
        _without_needless_moves(search)
        movers = _movers(rules, search.packing.action)
        if max_moves is None or len(movers) <= max_moves:
            found.append((len(movers), search.packing.strains.sum(), search.packing.as_action()))
        else:
            obstacles.append(Obstacle("moves", movers))
        if len(movers) <= max(int(misplaced.sum()), 1):
            break
    if not found:
        raise NoWayError(min(obstacles, key=lambda obstacle: obstacle.distance))
    return min(found)[-1]


def moves_are_necessary(rules: Rules) -> bool:
    return bool(rules.evicted.any()) or rules.inventory.mend


def reference(rules: Rules, strain: Strain, max_moves: int | None) -> Action:
    """The placement after any necessary moves. `strain` is on the Search bank."""
    if not moves_are_necessary(rules):
        return tuple(rules.homes.tolist())
    evacuated = evacuation(rules, strain.weights)
    if evacuated is not None and is_sound(rules, evacuated, max_moves):
        return evacuated
    return _fewest_moves(rules, strain, max_moves)
