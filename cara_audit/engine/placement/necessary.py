"""Necessary moves: the reference, which a drain or `mend` demands whatever the test says."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement import failover
from cara_audit.engine.placement.actions import Action, as_array
from cara_audit.engine.placement.drain import evacuation
from cara_audit.engine.placement.ejection import Ejection
from cara_audit.engine.placement.rules import Rules
from cara_audit.engine.placement.soundness import is_sound
from cara_audit.engine.placement.spare_room import gain_failover
from cara_audit.errors import InputError

_WORK = 3000  # for all attempts, as `Ejection` counts it
_WORK_PER_VM = 50
_POLISH = 2  # once there is a sound action, the work allowed is divided by this
_ATTEMPTS = 30
_STIRS = 4
_NOISES = (0.1, 0.5, 1.5)  # taken in turn, after a first attempt with none


@dataclass(frozen=True)
class Obstacle:
    """What stopped the search. `vms` found no host, order of moves or restart, or are too many to move."""

    cause: Literal["unplaceable", "room", "order", "failover", "moves"]
    vms: tuple[int, ...]
    host: int | None = None  # the lost one, for `failover`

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


def _without_needless_moves(search: Ejection) -> None:
    rules = search.rules
    state = search.state
    bundles = [bundle for bundle in rules.home_bundles() if not rules.drained[rules.homes[bundle[0]]]]
    shrinking = True
    while shrinking:
        shrinking = False
        for bundle in bundles:
            if state.action[bundle[0]] == rules.homes[bundle[0]]:
                continue
            trial = state.action.copy()
            trial[bundle] = rules.homes[bundle]
            search.work += 1
            if is_sound(rules, trial, None):
                state.restore(trial)
                shrinking = True


def _stirred_until_sound(search: Ejection) -> bool:
    """Where moves wait for each other, one more, of any bundle, may leave room for a stop."""
    for chance in search.random(_STIRS).tolist():
        k = int(chance * len(search.bundles))
        before = search.state.action.copy()
        host = search.host_of(k)
        if search.settle(search.lift([k]), barred=host):
            search.state.restore(before)
        elif is_sound(search.rules, search.state.action, None):
            return True
    return False


def _attempt(search: Ejection, start: Array, most_work: int) -> Obstacle | None:
    """None if the search's action is now sound, but for the limit on moves."""
    rules = search.rules
    search.state.restore(start)
    lifted = search.lift_faults()
    if unplaceable := [
        vm for k in lifted if not search.possible(k).any() for vm in search.bundles[k].tolist()
    ]:
        return Obstacle("unplaceable", tuple(sorted(unplaceable)))
    if search.settle(list(lifted)):
        return Obstacle("room", tuple(sorted(vm for k in lifted for vm in search.bundles[k].tolist())))
    if rules.inventory.failover and (blocked := gain_failover(search, most_work)):
        return Obstacle("failover", blocked.vms, blocked.host)
    if is_sound(rules, search.state.action, None):
        return None
    obstacle = Obstacle("order", _movers(rules, search.state.action))
    return None if _stirred_until_sound(search) else obstacle


def _is_final(rules: Rules, obstacle: Obstacle) -> bool:
    """Whether totals alone show that no other attempt can succeed."""
    if obstacle.cause == "failover":
        return failover.shortage(rules) is not None
    if obstacle.cause == "room":
        used = rules.used(rules.homes)
        room = rules.room if rules.inventory.mend else np.maximum(rules.room, used)
        free = np.zeros_like(room)
        np.add.at(free, rules.domains, np.where(rules.drained[:, None], 0, room) - used)
        return bool((free < 0).any())
    return obstacle.cause == "unplaceable"


def _attempts(search: Ejection, start: Action) -> Iterator[Obstacle | None]:
    """The result of each attempt from `start`, while the work lasts. All but the first have noise."""
    hopeless = search.rules.inventory.failover and failover.shortage(search.rules)
    most_work = _WORK + _WORK_PER_VM * len(start)
    allowed = most_work
    for attempt in range(_ATTEMPTS):
        obstacle = _attempt(search, as_array(start), 0 if hopeless else most_work)
        yield obstacle
        if obstacle is None:
            allowed = most_work // _POLISH
        if search.work > allowed or (obstacle and _is_final(search.rules, obstacle)):
            return
        search.noise = _NOISES[attempt % len(_NOISES)]


def made_sound(rules: Rules, start: Action, weights: Array, max_moves: int | None) -> Action | None:
    """Some sound action near `start`."""
    search = Ejection(rules, weights)
    for obstacle in _attempts(search, start):
        if obstacle is None and is_sound(rules, search.state.action, max_moves):
            return tuple(search.state.action.tolist())
    return None


def _fewest_moves(rules: Rules, weights: Array, max_moves: int | None) -> Action:
    search = Ejection(rules, weights)
    misplaced = ~rules.may_end_on(np.arange(len(rules.homes)), rules.homes)
    found = []
    obstacles = []
    for obstacle in _attempts(search, tuple(rules.homes.tolist())):
        if obstacle:
            obstacles.append(obstacle)
            continue
        _without_needless_moves(search)
        movers = _movers(rules, search.state.action)
        if max_moves is None or len(movers) <= max_moves:
            found.append((len(movers), search.unevenness(), tuple(search.state.action.tolist())))
        else:
            obstacles.append(Obstacle("moves", movers))
        if len(movers) <= max(int(misplaced.sum()), 1):
            break
    if not found:
        raise NoWayError(min(obstacles, key=lambda obstacle: obstacle.distance))
    return min(found)[-1]


def moves_are_necessary(rules: Rules) -> bool:
    return bool(rules.drained[rules.homes].any()) or rules.inventory.mend


def reference(rules: Rules, weights: Array, max_moves: int | None) -> Action:
    """The placement after any necessary moves. `weights` are the VMs', on the Search bank."""
    if not moves_are_necessary(rules):
        return tuple(rules.homes.tolist())
    evacuated = evacuation(rules, weights)
    if evacuated is not None and is_sound(rules, evacuated, max_moves):
        return evacuated
    return _fewest_moves(rules, weights, max_moves)
