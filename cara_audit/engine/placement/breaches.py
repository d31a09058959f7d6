"""Impossible requests, refused in the operator's own names."""

from collections.abc import Iterable
from decimal import Decimal

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement import failover
from cara_audit.engine.placement.actions import Action, as_array
from cara_audit.engine.placement.necessary import NoWayError, Obstacle, moves_are_necessary, reference
from cara_audit.engine.placement.ordering import order_of_moves
from cara_audit.engine.placement.rules import Bundles, Rules
from cara_audit.engine.placement.strain import Strain
from cara_audit.errors import InputError
from cara_audit.protocol.fleet import Fleet, Limit, Placement
from cara_audit.protocol.settings import decimal_text
from cara_audit.words import counted, listed, quoted, some

_SHOWN = 10


def _amount(size: int, limit: Limit) -> str:
    return f"{decimal_text(Decimal(int(size)).scaleb(-limit.places))} {limit.unit}".strip()


def _joined(faults: list[str]) -> str:
    rest = f"; and {len(faults) - _SHOWN:,} more" if len(faults) > _SHOWN else ""
    return "; ".join(faults[:_SHOWN]) + rest


def _where(truths: Array) -> list[int]:
    return list(np.flatnonzero(truths).tolist())


class Breaches:
    def __init__(self, rules: Rules, fleet: Fleet, placement: Placement, consolidating: bool = False) -> None:
        self._rules = rules
        self._vm_names = fleet.vms
        self._host_names = placement.hosts
        self._limits = (*rules.inventory.limits, Limit("max_vms_per_host", "VMs", 0, (), ()))
        self._without_failover = "give --no-failover" if consolidating else "leave out --failover"

    def _vms(self, vms: Iterable[int]) -> str:
        return some([self._vm_names[vm] for vm in vms], _SHOWN)

    def _hosts(self, hosts: Iterable[int]) -> str:
        return some([self._host_names[host] for host in sorted(set(hosts))], _SHOWN)

    def _bars(self, vm: int) -> dict[str, Array]:
        """Each rule that could keep a VM from a host, and the hosts from which it does."""
        rules = self._rules
        inventory = rules.inventory
        home = rules.homes[vm]
        hosts = np.arange(rules.hosts)
        elsewhere = hosts != home
        bars = {"it is pinned": elsewhere & rules.pinned[vm]}
        bars["its host is closed"] = elsewhere & rules.fixed[vm]
        bars["drained"] = rules.drained
        bars["in another cluster"] = rules.clusters != rules.clusters[home]
        for column in inventory.within:
            bars[f"in another {quoted(column.label)}"] = np.array(column.values) != column.values[home]
        for closed in inventory.closed:
            bars[f"closed by {quoted(closed.label)}"] = elsewhere & np.isin(hosts, closed.hosts)
        for item in inventory.allowed:
            if vm in item.vms:
                bars[f"not allowed by {quoted(item.label)}"] = ~np.isin(hosts, item.hosts)
        if inventory.widths:
            cpus = as_array(inventory.widths.hosts)
            bars["fewer CPUs than it has vCPUs"] = elsewhere & (cpus > 0) & (cpus < inventory.widths.vms[vm])
        return bars

    def _misplaced(self, action: Array) -> list[str]:
        rules = self._rules
        left = ~rules.may_end_on(np.arange(len(action)), action)
        drained = rules.drained[action]
        foreign = rules.clusters[action] != rules.clusters[rules.homes]
        faults = []
        if vms := _where(drained):
            faults.append(f"it has {self._vms(vms)} on the drained {self._hosts(action[vms])}")
        if vms := _where(rules.pinned & (action != rules.homes)):
            faults.append(f"it moves the pinned {self._vms(vms)}")
        if vms := _where(foreign):
            faults.append(f"it moves {self._vms(vms)} to another cluster")
        for vm in _where(left & ~drained & ~rules.pinned & ~foreign):
            reasons = listed(reason for reason, hosts in self._bars(vm).items() if hosts[action[vm]])
            faults.append(f"{self._vms([vm])} may not be on {self._hosts([action[vm]])} ({reasons})")
        return faults

    def _parted(self, action: Array) -> list[str]:
        leaders = self._rules.leaders
        ties = [_where(leaders == leader) for leader in np.unique(leaders[action[leaders] != action])]
        return [f"it parts {self._vms(vms)}, which belong together" for vms in ties]

    def _crowded(self, action: Array, judged: Array) -> list[str]:
        rules = self._rules
        used = rules.used(action)
        faults = []
        for host in np.unique(action[judged]).tolist():
            for k in _where(used[host] > rules.room[host]):
                limit = self._limits[k]
                held = f"{_amount(used[host, k], limit)} of {limit.name}"
                faults.append(
                    f"{self._hosts([host])} holds {held}, and has {_amount(rules.room[host, k], limit)}"
                )
        return faults

    def _clashing(self, action: Array, judged: Array) -> list[str]:
        rules = self._rules
        faults = []
        for group in rules.inventory.apart:
            vms = as_array(group.vms)
            zones = rules.zones[action[vms]]
            for zone in _where(np.bincount(zones) > 1):
                there = vms[zones == zone]
                if not judged[there].any():
                    continue
                place = self._hosts(action[there])
                if column := rules.inventory.zones:
                    place = f"the {quoted(column.label)} {quoted(column.values[action[there[0]]])}"
                faults.append(f"{self._vms(there)} share {place} but must be apart ({quoted(group.label)})")
        return faults

    def _faults(self, action: Array) -> list[str]:
        """Each way in which an action does not keep the rules."""
        judged = (action != self._rules.homes) | self._rules.inventory.mend
        placed = self._misplaced(action) + self._parted(action)
        return placed + self._crowded(action, judged) + self._clashing(action, judged)

    def _lost(self, host: int, vms: tuple[int, ...]) -> str:
        return f"if {self._hosts([host])} were lost, {self._vms(vms)} could not restart on another in use"

    def check_candidate(self, candidate: Action) -> None:
        rules = self._rules
        action = as_array(candidate)
        if not rules.kept_by(action):
            raise InputError(f"the candidate breaks the rules: {_joined(self._faults(action))}")
        if order_of_moves(rules, candidate) is None:
            away = _where(action != rules.homes)
            raise InputError(
                f"no safe order was found for the candidate's moves of {self._vms(away)}: some wait for each "
                f"other's room on {self._hosts(action[away])}, and no third host can take one meanwhile"
            )
        if rules.inventory.failover and (blocked := failover.blocked(rules, action)):
            raise InputError(
                f"the candidate leaves no room for failover: {self._lost(blocked.host, blocked.vms)}. "
                f"Change the candidate, or {self._without_failover}"
            )

    def _unplaceable(self, bundle: Array) -> str:
        """Why these VMs, which must share a host, can have none."""
        rules = self._rules
        names = self._vms(bundle)
        if rules.has_rivals_within(bundle):
            return f"{names} must be both together and apart"
        reasons = []
        left = np.ones(rules.hosts, bool)
        for vm in bundle.tolist():
            barred = ~rules.may_end_on(np.array(vm), np.arange(rules.hosts))
            for reason, hosts in self._bars(vm).items():
                if these := _where(left & barred & hosts):
                    whose = f"for {self._vms([vm])}, " if len(bundle) > 1 else ""
                    reasons.append(f"{self._hosts(these)}: {whose}{reason}")
                    left[these] = False
        for k, size in enumerate(rules.sizes[bundle].sum(axis=0).tolist()):
            limit = self._limits[k]
            if these := _where(left & (rules.room[:, k] < size)):
                reasons.append(f"{self._hosts(these)}: less than {_amount(size, limit)} of {limit.name}")
                left[these] = False
        together = " together" if len(bundle) > 1 else ""
        return f"no host can take {names}{together} ({_joined(reasons)})"

    def _no_room(self, vms: list[int]) -> str:
        rules = self._rules
        targets = rules.usable[np.unique(rules.kinds[vms])].any(axis=0) & rules.takers
        used = rules.used(rules.homes)
        np.subtract.at(used, rules.homes[vms], rules.sizes[vms])
        free = np.maximum(rules.room - used, 0)[targets]
        needs = []
        for k, size in enumerate(rules.sizes[vms].sum(axis=0).tolist()):
            limit = self._limits[k]
            needs.append(
                f"of {limit.name} they take {_amount(size, limit)}, and the other VMs leave "
                f"{_amount(free[:, k].sum(), limit)}, at most "
                f"{_amount(free[:, k].max(initial=0), limit)} on one host"
            )
        if rivals := sorted({rival for vm in vms for rival in rules.rivals(vm)}):
            zones = rules.inventory.zones
            by = f", by {quoted(zones.label)}," if zones else ""
            needs.append(f"they must stay apart{by} from {self._vms(rivals)}")
        hosts = self._hosts(_where(targets)) or "any host"
        details = f" ({_joined(needs)})" if needs else ""
        return f"no room was found for {self._vms(vms)} on {hosts}, even by moving other VMs{details}"

    def _no_failover(self, host: int, vms: tuple[int, ...]) -> str:
        if not (shortage := failover.shortage(self._rules)):
            return f"no way was found that leaves room for failover: at best, {self._lost(host, vms)}"
        limit = self._limits[shortage.limit]
        return (
            f"no room would be left for failover: the VMs need {_amount(shortage.needed, limit)} of "
            f"{limit.name}, and {self._hosts(shortage.hosts)} would have {_amount(shortage.left, limit)} "
            "after losing the largest"
        )

    def _too_many(self, vms: list[int], max_moves: int | None) -> str:
        rules = self._rules
        tasks = [f"draining {self._hosts(_where(rules.drained))}"] if rules.drained.any() else []
        if rules.inventory.mend:
            tasks.append("mending the placement")
        text = f"{listed(tasks)} takes {counted(len(vms), 'move')} ({self._vms(vms)})"
        if len(vms) > np.count_nonzero(rules.drained[rules.homes]):
            text += " by the shortest way that was found"
            if rules.inventory.failover:
                text += f" with room for failover (to do without, {self._without_failover})"
        return f"{text}, and --max-moves is {max_moves}"

    def _hindrance(self, obstacle: Obstacle) -> str:
        rules = self._rules
        vms = list(obstacle.vms)
        if obstacle.host is not None:
            return (
                f"{self._no_failover(obstacle.host, obstacle.vms)}. Add a host, or {self._without_failover}"
            )
        if obstacle.cause == "unplaceable":
            bundles = Bundles(rules, rules.bundles())
            found = "; ".join(self._unplaceable(bundles[k]) for k in bundles.of(vms)[:_SHOWN])
        elif obstacle.cause == "order":
            found = f"{self._vms(vms)} would wait for each other's places, and no host can hold one meanwhile"
        else:
            found = self._no_room(vms)
        if rules.inventory.mend and obstacle.cause != "unplaceable":
            found += f". As it stands, {_joined(self._faults(rules.homes))}"
        return f"{found}. Add a host, free one, or relax a rule"

    def _refusal(self, obstacle: Obstacle, max_moves: int | None) -> str:
        rules = self._rules
        if obstacle.cause == "moves":
            return self._too_many(list(obstacle.vms), max_moves)
        tasks = [f"drain {self._hosts(_where(rules.drained))}"] if rules.drained.any() else []
        if rules.inventory.mend:
            tasks.append("mend the placement")
        return f"cannot {listed(tasks)}: {self._hindrance(obstacle)}"

    def check_drain(self, strain: Strain, max_moves: int | None) -> None:
        """Refuse a drain or a `mend` for which no necessary moves are found."""
        if not moves_are_necessary(self._rules):
            return
        try:
            reference(self._rules, strain, max_moves)
        except NoWayError as error:
            raise InputError(self._refusal(error.obstacle, max_moves)) from None
