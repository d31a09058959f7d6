"""Seeds for a repair: descend on strain until no step pays, and end on an action that can be carried out."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.actions import Action, as_array
from cara_audit.engine.placement.descent import Descent, Reach, Step
from cara_audit.engine.placement.failover import Reserve, failures
from cara_audit.engine.placement.necessary import made_sound
from cara_audit.engine.placement.ordering import order_of_moves
from cara_audit.engine.placement.packing import Packing
from cara_audit.engine.placement.rules import Rules
from cara_audit.engine.placement.soundness import insured_hosts, is_sound
from cara_audit.engine.placement.strain import Aim

_REACH = Reach(bundles=64, hosts=128, offers=64)
# So that the budget lasts until every host is relieved, and thousands of swaps do not wait for a few stops.
_LARGE_REACH = Reach(bundles=64, hosts=16, offers=64, stops=False)
_LARGE = 2**18  # VMs x hosts
_BUDGET_VMS = 1000  # a larger fleet has one budget for so many VMs
_MODEL_CHECK = 50  # what it takes of the budget, in trials, to judge a whole action
_FAILOVER_CHECK = 400


@dataclass(frozen=True)
class Repair:
    """What a repair lowers, and within what."""

    rules: Rules
    reference: Action
    aim: Aim
    max_moves: int | None
    budget: int
    valid: Callable[[Action], bool] | None  # if the model has a say

    @functools.cached_property
    def insured(self) -> Array:
        return insured_hosts(self.rules, self.reference)

    def is_sound(self, action: Action) -> bool:
        return is_sound(self.rules, action, self.max_moves, self.insured)


class Walk:
    """One way down, among some of the hosts. With `keeps_failover`, no step gives that up."""

    def __init__(self, repair: Repair, start: Action, hosts: Array | bool, keeps_failover: bool) -> None:
        self._repair = repair
        self._start = start
        self._packing = Packing(repair.rules, repair.aim, start)
        self._packing.switched_on &= hosts
        self._reserve = Reserve(repair.rules, repair.insured) if keeps_failover else None
        large = len(start) * repair.rules.hosts > _LARGE
        reach = _LARGE_REACH if large else _REACH
        self._descent = Descent(self._packing, reach, repair.max_moves, self._allowed)
        self._steps: list[Step] = []
        self._cured_by: int | None = None  # the first step after which no host overloads
        among = self._packing.switched_on
        self._sweep(among, steepest=True)
        while self._sweep(among, steepest=False):  # a step may make room for a host that had none to take
            if large:  # to look at every host again would double the cost, for little
                among = among & (self._packing.overloads > 0)
        self.end = self._sound_by(len(self._steps))

    def _allowed(self) -> bool:
        valid = self._repair.valid
        self._descent.trials += _MODEL_CHECK * bool(valid) + _FAILOVER_CHECK * bool(self._reserve)
        if valid and not valid(self._packing.as_action()):
            return False
        return not self._reserve or self._reserve.follows(self._packing.action)

    def _sweep(self, among: Array, steepest: bool) -> bool:
        """Whether any step was taken, with some of the budget left."""
        before = len(self._steps)
        budget = self._repair.budget * max(len(self._start), _BUDGET_VMS) // _BUDGET_VMS
        for step in self._descent.looks(among, steepest):
            if step:
                self._steps.append(step)
                if self._cured_by is None and not self._packing.overloads.any():
                    self._cured_by = len(self._steps)
            if self._descent.trials >= budget:
                return False
        return len(self._steps) > before

    def _can_end_on(self, action: Action) -> bool:
        if self._reserve:
            return self._repair.is_sound(action)
        return order_of_moves(self._repair.rules, action) is not None

    def _sound_by(self, steps: int) -> Action:
        """The action after that many steps or, if it is not sound, one before it that is; or the start."""
        back = 0
        while back < steps:
            hosts = as_array(self._start)
            for step in self._steps[: steps - back]:
                for bundle, host in step:
                    hosts[self._packing.bundles[bundle]] = host
            if self._can_end_on(action := tuple(hosts.tolist())):
                return action
            back = 2 * back + 1
        return self._start

    def first_cure(self) -> list[Action]:
        """The first action on the way that never overloads, if there is one."""
        return [] if self._cured_by is None else [self._sound_by(self._cured_by)]


def _walks(repair: Repair, hosts: Array | bool) -> list[Walk]:
    """One way down among these hosts; or, if that ends with no room for failover, ways that keep room."""
    rules = repair.rules
    free = Walk(repair, repair.reference, hosts, keeps_failover=False)
    blocked = (
        [item.host for item in failures(rules, free.end, repair.insured)] if repair.insured.any() else []
    )
    if not blocked:
        return [free]
    if rules.inventory.failover == "full":
        nearby = dict.fromkeys([repair.reference, free.end])
        starts = [made_sound(rules, near, repair.aim.strain, repair.max_moves) for near in nearby]
        return [Walk(repair, start, hosts, keeps_failover=True) for start in starts if start is not None]
    # Only the domains that lost room are walked again.
    again = np.isin(rules.domains, rules.domains[blocked])
    start = tuple(np.where(again[rules.homes], repair.reference, free.end).tolist())
    if not repair.is_sound(start):
        return [Walk(repair, repair.reference, hosts, keeps_failover=True)]
    return [Walk(repair, start, hosts & again, keeps_failover=True)]


def repair_seeds(repair: Repair) -> list[Action]:
    """The end of the way down, and of another that leaves alone any host that the first could not cure.

    The first spreads such a host's other VMs, which relieves them but may overload their new hosts.
    """
    walks = _walks(repair, True)
    if not walks:
        return []
    seeds = [walk.end for walk in walks]
    strain = repair.aim.strain
    hopeless = strain.hopeless(as_array(seeds[0])) & strain.hopeless(as_array(repair.reference))
    if hopeless.any():
        seeds += [walk.end for walk in _walks(repair, ~hopeless)]
    return seeds if repair.valid else seeds + walks[0].first_cure()
