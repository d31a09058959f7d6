"""Broken rules and impossible requests, in the operator's own names."""

from collections.abc import Iterable
from decimal import Decimal

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.actions import Action, as_array
from cara_audit.engine.placement.drain import NoRoomError, evacuation
from cara_audit.engine.placement.ordering import order_of_moves
from cara_audit.engine.placement.rules import Occupancy, Rules
from cara_audit.errors import InputError
from cara_audit.protocol.fleet import Fleet, Limit, Placement
from cara_audit.protocol.settings import decimal_text
from cara_audit.words import counted, quoted, some

_SHOWN = 10


def _amount(size: int, limit: Limit) -> str:
    return f"{decimal_text(Decimal(int(size)).scaleb(-limit.places))} {limit.unit}".strip()


def _listed(faults: list[str]) -> str:
    return "; ".join(faults[:_SHOWN]) + (
        f"; and {len(faults) - _SHOWN:,} more" if len(faults) > _SHOWN else ""
    )


class Breaches:
    def __init__(self, rules: Rules, fleet: Fleet, placement: Placement) -> None:
        self._rules, self._vm_names, self._host_names = rules, fleet.vms, placement.hosts

    def _vms(self, vms: Iterable[int]) -> str:
        return some([self._vm_names[vm] for vm in vms], _SHOWN)

    def _hosts(self, hosts: Iterable[int]) -> str:
        return some([self._host_names[host] for host in sorted(set(hosts))], _SHOWN)

    def _crowding(self, action: Array, counted_vms: Array) -> list[str]:
        """Limits and `apart` labels that are broken where one of `counted_vms` is."""
        rules, used, faults = self._rules, Occupancy(self._rules, action).used, []
        for host in sorted(set(action[counted_vms].tolist())):
            for k in np.flatnonzero(used[host] > rules.room[host]).tolist():
                limit = (*rules.inventory.limits, Limit("max_vms_per_host", "VMs", 0, (), ()))[k]
                held, room = _amount(used[host, k], limit), _amount(rules.room[host, k], limit)
                faults.append(f"{self._hosts([host])} holds {held} of {limit.name}, and has {room}")
        for group in rules.inventory.apart:
            vms = as_array(group.vms)
            for host in np.flatnonzero(np.bincount(action[vms]) > 1).tolist():
                if counted_vms[there := vms[action[vms] == host]].any():
                    label = quoted(group.label)
                    faults.append(
                        f"{self._vms(there)} share {self._hosts([host])} but must be apart ({label})"
                    )
        return faults

    def already(self) -> list[str]:
        """A warning that names what the placement breaks, if anything."""
        homes = self._rules.homes
        faults = self._crowding(homes, np.ones(len(homes), bool))
        for group in self._rules.inventory.together:
            if len(hosts := set(homes[list(group.vms)].tolist())) > 1:
                label = quoted(group.label)
                faults.append(
                    f"{self._vms(group.vms)} are on {self._hosts(hosts)} but belong together ({label})"
                )
        lead = (
            "The placement already breaks its rules. No move makes that worse, and none sets out to mend it"
        )
        return [f"{lead}: {_listed(faults)}."] if faults else []

    def check_candidate(self, candidate: Action) -> None:
        rules, action = self._rules, as_array(candidate)
        away, left = action != rules.homes, rules.drained[action]
        parted = np.isin(rules.leaders, rules.leaders[action[rules.leaders] != action])
        kinds = {
            "it moves the pinned {}": away & rules.pinned,
            "it moves {} to another cluster": rules.clusters[action] != rules.clusters[rules.homes],
            f"it has {{}} on the drained {self._hosts(action[left])}": left,
            "it parts {}, which belong together": parted,
        }
        faults = [
            text.replace("{}", self._vms(np.flatnonzero(vms)), 1) for text, vms in kinds.items() if vms.any()
        ]
        if faults := [*faults, *self._crowding(action, away)]:
            raise InputError(f"the candidate breaks the rules: {_listed(faults)}")
        if order_of_moves(rules, candidate) is None:
            raise InputError(
                "no safe order was found for the candidate's moves of "
                f"{self._vms(np.flatnonzero(away))}: some "
                f"wait for each other's room on {self._hosts(action[away])}, and "
                "no third host can take one meanwhile"
            )

    def _no_room(self, error: NoRoomError) -> str:
        rules = self._rules
        targets = np.isin(rules.clusters, rules.clusters[rules.homes[error.vms]]) & ~rules.drained
        start = f"cannot drain {self._hosts(rules.homes[error.vms])}: "
        free = np.maximum(rules.room - Occupancy(rules, rules.homes).used, 0)[targets]
        needs = [
            f"of {limit.name} they take {_amount(rules.sizes[error.vms, k].sum(), limit)}, "
            "and the hosts have "
            f"{_amount(free[:, k].sum(), limit)} free, at most "
            f"{_amount(free[:, k].max(initial=0), limit)} on one"
            for k, limit in enumerate(rules.inventory.limits)
        ]
        if rivals := sorted({rival for vm in error.vms for rival in rules.rivals(vm)}):
            needs.append(f"they must stay apart from {self._vms(rivals)}")
        found = "there is no room" if error.exhausted else "a long search found no room"
        return (
            f"{start}{found} for {'' if error.alone else 'all of '}{self._vms(error.vms)} on "
            f"{self._hosts(np.flatnonzero(targets))} ({_listed(needs) or 'see max_vms_per_host'}). "
            "A drain moves no other VM to make room: add a host, free one, or relax a rule"
        )

    def check_drain(self, search: Array, max_moves: int | None) -> None:
        try:
            moves = self._rules.moves(evacuation(self._rules, search))
        except NoRoomError as error:
            raise InputError(self._no_room(error)) from None
        if max_moves is not None and moves > max_moves:
            drained = np.flatnonzero(self._rules.drained)
            raise InputError(
                f"draining {self._hosts(drained)} takes {counted(moves, 'move')} "
                f"({self._vms(np.flatnonzero(self._rules.drained[self._rules.homes]))}), "
                f"and --max-moves is {max_moves}"
            )
