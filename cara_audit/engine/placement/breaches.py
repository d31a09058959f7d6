"""Impossible requests, refused in the operator's own names before there is a ledger."""

from collections.abc import Iterable, Iterator
from decimal import Decimal

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement import failover
from cara_audit.engine.placement.actions import Action, as_array
from cara_audit.engine.placement.necessary import NoWayError, Obstacle, reference
from cara_audit.engine.placement.ordering import order_of_moves
from cara_audit.engine.placement.rules import Rules
from cara_audit.engine.placement.soundness import insured_hosts
from cara_audit.engine.placement.strain import Strain
from cara_audit.errors import InputError
from cara_audit.protocol.fleet import Limit
from cara_audit.protocol.settings import decimal_text
from cara_audit.words import counted, listed, quoted, some

_SHOWN = 10
_BARS = {
    "agent": "it belongs to its host: {}",
    "allowed": "not allowed by {}",
    "closed": "closed by {}",
    "pin": "it is pinned: {}",
    "width": "too few CPUs for {}",
    "within": "outside {}",
}


def _joined(faults: Iterable[str]) -> str:
    faults = list(faults)
    rest = f"; and {len(faults) - _SHOWN:,} more" if len(faults) > _SHOWN else ""
    return "; ".join(faults[:_SHOWN]) + rest


def _where(truths: Array) -> list[int]:
    return list(np.flatnonzero(truths).tolist())


class Breaches:
    def __init__(self, rules: Rules, vms: tuple[str, ...], hosts: tuple[str, ...]) -> None:
        self._rules = rules
        self._vm_names = vms
        self._host_names = hosts
        self._limits = (*rules.inventory.limits, Limit("max_vms_per_host", "VMs", 0, (), ()))
        self._reference: Action = tuple(rules.homes.tolist())  # until necessary moves are found

    def _vms(self, vms: Iterable[int]) -> str:
        return some([self._vm_names[vm] for vm in vms], _SHOWN)

    def _hosts(self, hosts: Iterable[int]) -> str:
        return some([self._host_names[host] for host in sorted(set(hosts))], _SHOWN)

    def _amount(self, size: int, position: int) -> str:
        limit = self._limits[position]
        number = decimal_text(Decimal(int(size)).scaleb(-limit.places))
        return f"{number} {limit.unit}".strip() + f" of {limit.name}"

    def _refusal(self, message: str, code: str, vms: Iterable[int]) -> InputError:
        return InputError(message, code=code, vms=tuple(self._vm_names[vm] for vm in vms))

    def _bars(self, vm: int, among: Array) -> Iterator[str]:
        """For the hosts `among` on which a VM may not end, each rule that keeps it from some."""
        rules = self._rules
        home = rules.homes[vm]
        hosts = np.arange(rules.hosts)
        among = np.setdiff1d(among, rules.inventory.nowhere)
        bars = {"drained": rules.drained, "in another cluster": rules.clusters != rules.clusters[home]}
        for rule in rules.inventory.rules:
            if rule.vms is None or vm in rule.vms:
                binds = (hosts != home) | (rule.kind == "allowed")
                bars[_BARS[rule.kind].format(quoted(rule.label))] = binds & ~np.isin(hosts, rule.hosts)
        left = np.isin(hosts, among) & ~rules.may_end_on(np.array(vm), hosts)
        for reason, barred in bars.items():
            if these := _where(left & barred):
                yield f"{self._vms([vm])} may not be on {self._hosts(these)} ({reason})"
                left[these] = False

    def _faults(self, action: Array) -> Iterator[str]:
        """Each way in which an action does not keep the rules."""
        rules = self._rules
        for vm in _where(~rules.may_end_on(np.arange(len(action)), action)):
            yield from self._bars(vm, action[vm])
        for leader in np.unique(rules.leaders[action[rules.leaders] != action]):
            yield f"it parts {self._vms(_where(rules.leaders == leader))}, which belong together"
        judged = (action != rules.homes) | rules.inventory.mend
        used = rules.used(action)
        for host, k in np.argwhere(used > rules.room).tolist():
            if judged[action == host].any():
                has = self._amount(rules.room[host, k], k)
                yield f"{self._hosts([host])} holds {self._amount(used[host, k], k)}, and has {has}"
        by = f" by {quoted(zones.label)}" if (zones := rules.inventory.zones) else ""
        for group in rules.inventory.apart:
            vms = as_array(group.vms)
            places = rules.zones[action[vms]]
            for place in _where(np.bincount(places) > 1):
                if judged[there := vms[places == place]].any():
                    where = f"{self._vms(there)} are on {self._hosts(action[there])}"
                    yield f"{where} but must be apart{by} ({quoted(group.label)})"

    def _lost(self, host: int, vms: tuple[int, ...]) -> str:
        return f"if {self._hosts([host])} were lost, {self._vms(vms)} could not restart on another"

    def _no_order(self, vms: Iterable[int]) -> str:
        return f"{self._vms(vms)} would wait for each other's places, and no host can hold one meanwhile"

    def check_candidate(self, candidate: Action) -> None:
        rules = self._rules
        action = as_array(candidate)
        away = _where(action != rules.homes)
        if not rules.kept_by(action):
            message = f"the candidate breaks the rules: {_joined(self._faults(action))}"
            raise self._refusal(message, "candidate-rules", away)
        if order_of_moves(rules, candidate) is None:
            message = f"no safe order was found for the candidate's moves: {self._no_order(away)}"
            raise self._refusal(message, "candidate-order", away)
        insured = insured_hosts(rules, self._reference)
        if insured.any() and (blocked := failover.blocked(rules, action, insured)):
            message = f"the candidate leaves no room for failover: {self._lost(blocked.host, blocked.vms)}"
            raise self._refusal(message, "candidate-failover", blocked.vms)

    def _unplaceable(self, vms: Array) -> Iterator[str]:
        """Why these VMs, and those that must share their hosts, can have none."""
        rules = self._rules
        hosts = np.arange(rules.hosts)
        for leader in np.unique(rules.leaders[vms]):
            bundle = vms[rules.leaders[vms] == leader]
            if rules.has_rivals_within(bundle):
                yield f"{self._vms(bundle)} must be both together and apart"
                continue
            for vm in bundle.tolist():
                yield from self._bars(vm, hosts)
            allowed = rules.may_end_on(bundle[:, None], hosts).all(axis=0)
            for k, size in enumerate(rules.sizes[bundle].sum(axis=0).tolist()):
                if small := _where(allowed & (rules.room[:, k] < size)):
                    yield f"{self._vms(bundle)} cannot fit {self._amount(size, k)} on {self._hosts(small)}"

    def _no_room(self, vms: Array) -> str:
        rules = self._rules
        targets = _where(rules.usable[np.unique(rules.kinds[vms])].any(axis=0))
        needs = [f"they take {self._amount(size, k)}" for k, size in enumerate(rules.sizes[vms].sum(axis=0))]
        if rivals := rules.rivals(*vms.tolist()):
            needs.append(f"they must stay apart from {self._vms(rivals)}")
        found = f"no room was found for {self._vms(vms)} on {self._hosts(targets) or 'any host'}"
        return _joined([f"{found}, even by moving other VMs", *needs])

    def _no_failover(self, host: int, vms: tuple[int, ...]) -> str:
        if not (shortage := failover.shortage(self._rules)):
            return f"no way was found that leaves room for failover: at best, {self._lost(host, vms)}"
        needed, left = (self._amount(size, shortage.limit) for size in (shortage.needed, shortage.left))
        return (
            f"no room would be left for failover: the VMs need {needed}, and {self._hosts(shortage.hosts)} "
            f"would have {left} after losing the largest"
        )

    def _hindrance(self, obstacle: Obstacle, max_moves: int | None) -> str:
        rules = self._rules
        vms = as_array(obstacle.vms)
        if obstacle.host is not None:
            return f"{self._no_failover(obstacle.host, obstacle.vms)}. Add a host"
        if obstacle.cause == "moves":
            way = f"the shortest way that was found takes {counted(len(vms), 'move')} ({self._vms(vms)})"
            spare = " with room for failover" if rules.inventory.failover == "full" else ""
            return f"{way}{spare}, and --max-moves is {max_moves}"
        if obstacle.cause == "unplaceable":
            found = f"no host can take {self._vms(vms)}: {_joined(self._unplaceable(vms))}"
        else:
            found = self._no_order(vms) if obstacle.cause == "order" else self._no_room(vms)
            if rules.inventory.mend:
                found += f". As it stands, {_joined(self._faults(rules.homes))}"
        return f"{found}. Add a host, free one, or relax a rule"

    def check_necessary(self, strain: Strain, max_moves: int | None, may_lack_room: bool = False) -> Action:
        """The reference. Refuses a drain or a `mend` for which no necessary moves are found."""
        rules = self._rules
        try:
            self._reference = reference(rules, strain, max_moves)
        except NoWayError as error:
            vms = as_array(error.obstacle.vms)
            allowed = rules.may_end_on(vms[:, None], np.arange(rules.hosts)).any(axis=1).all()
            if may_lack_room and error.obstacle.cause in ("room", "unplaceable") and allowed:
                return self._reference
            drained = set(rules.inventory.drained).difference(rules.inventory.nowhere)
            tasks = [f"drain {self._hosts(drained)}"] if drained else []
            if rules.inventory.nowhere:
                tasks.append("place the new VMs")
            if rules.inventory.mend:
                tasks.append("mend the placement")
            message = f"cannot {listed(tasks)}: {self._hindrance(error.obstacle, max_moves)}"
            raise self._refusal(message, f"necessary-{error.obstacle.cause}", error.obstacle.vms) from None
        return self._reference
