"""The plan in a verified ledger, and its restarts after a loss."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from cara_audit.errors import Doubt, InputError
from cara_audit.inputs.inventory.matching import host_finder
from cara_audit.inputs.names import natural
from cara_audit.inventory import Inventory, Names
from cara_audit.verify.consolidation.outcome import Cluster
from cara_audit.verify.own.recorded import (
    Part,
    by_name,
    final_action,
    host_names,
    parts_of,
    recorded_inventory,
)
from cara_audit.verify.record.registration import Data
from cara_audit.verify.records import Records
from cara_audit.words import counted, listed, quoted, some


@dataclass(frozen=True)
class Plan:
    """`parts` lacks a cluster that keeps its placement. `after` has each VM's host, or ""."""

    records: Records
    source: Data
    ledger: Inventory
    after: Mapping[str, str]
    parts: tuple[Part, ...]

    @property
    def accepted(self) -> tuple[Doubt, ...]:
        later = self.records.study.later
        signed = (*self.source.accepted, *(later.accepted if later else ()))
        return tuple(Doubt(one.code, one.message) for one in signed)

    def emptied(self, part: Part) -> Names:
        return part.freed | (self.ledger.hosts_in("drained") & part.hosts)

    @cached_property
    def shares(self) -> dict[str, float]:
        """Each host's load after the moves, against its capacity. They only rank the hosts."""
        table, capacities = self.records.table, self.ledger.capacities
        shares = dict.fromkeys(self.ledger.hosts, 0.0)
        for host, loads in zip(self.after.values(), () if table is None else table, strict=False):
            if host:
                shares[host] += sum(loads.tolist()) / float(capacities.of[host] if capacities else 1)
        return shares

    @property
    def failover(self) -> str:
        return self.source.inventory.failover if self.source.inventory else "none"


@dataclass(frozen=True)
class Restart:
    """With no `target` the VM stays down, as its allowed hosts are all lost."""

    vm: str
    source: str
    target: str | None


def plan_of(records: Records) -> Plan:
    source = records.study.source
    action = final_action(records)
    if not isinstance(source, Data) or action is None:
        message = "this ledger is a study of many fleets, and has no moves for any one of them"
        raise InputError(message, code="no-fleet")
    if source.placement is None:
        message = "this ledger started from no placement, so its hosts are not hosts of yours"
        raise InputError(message, code="no-inventory")
    after = by_name(source, action)
    parts = parts_of(records, host_names(source), after)
    return Plan(records, source, recorded_inventory(source, records), after, tuple(parts))


def freeing(records: Records, count: int, name: str | None) -> Records:
    """As if a cluster had released the rung that frees so many hosts.

    Each rung before a released one has passed its test. Only later ones can have failed on the newest loads.
    """
    consolidation, source = records.consolidation, records.study.source
    if consolidation is None or not isinstance(source, Data):
        raise InputError("--free is only for a consolidation", code="bad-option", option="--free")
    cluster = _cluster([one for one in consolidation.clusters if one.vms], name)
    hosts = host_names(source)
    released = cluster.tested.released
    passed = cluster.rungs[: 0 if released is None else released + 1]
    # With --cost, a later rung may free as many hosts, and dearer ones.
    rung_of = {sum(bool(hosts[host]) for host in rung.freed): number for number, rung in enumerate(passed)}
    if count not in rung_of:
        counts = sorted(rung_of)
        there = f"those that passed free {listed(list(map(str, counts)))}" if counts else "none was released"
        message = f"--free: no step that passed frees {counted(count, 'host')}; {there}"
        raise InputError(message, code="no-rung", option="--free", counts=counts)
    chosen = replace(cluster, tested=replace(cluster.tested, released=rung_of[count]))
    clusters = tuple(chosen if one is cluster else one for one in consolidation.clusters)
    return replace(records, consolidation=replace(consolidation, clusters=clusters))


def _cluster(clusters: Sequence[Cluster], name: str | None) -> Cluster:
    found = [one for one in clusters if one.name == name]
    found = found or [one for one in clusters if name is None or one.name.casefold() == name.casefold()]
    if len(found) != 1:
        names = [one.name for one in clusters]
        cause = "--free needs --cluster" if name is None else f"--cluster: there is no {quoted(name)}"
        code = "missing-option" if name is None else "unknown-cluster"
        message = f"{cause}; the clusters are {some(names, 12)}"
        raise InputError(message, code=code, option="--cluster", clusters=names)
    return found[0]


def restarts_after(plan: Plan, given: Sequence[str]) -> list[Restart]:
    """The committed restarts after these hosts are lost together."""
    known = list(plan.ledger.hosts)
    find = host_finder(known)
    if unknown := [name for name in given if find(name) is None]:
        message = f"--lost: there is no host {some(unknown)}; the hosts are {some(known, 12)}"
        raise InputError(message, code="unknown-host", hosts=tuple(unknown))
    lost = frozenset(filter(None, map(find, given)))
    found: dict[str, str | None] = {}
    for part in plan.parts:
        found |= part.restarts.get(lost & part.hosts - part.freed, {})
    if untested := natural(host for vm, host in plan.after.items() if host in lost and vm not in found):
        why = "a consolidation has them for each loss that --survive names, in the clusters that it changes"
        if len(lost) == 1 and any(part.restarts for part in plan.parts if lost <= part.hosts):
            why = "no room was found for its VMs"
        elif plan.failover == "none":
            why = "its run required no failover"
        message = f"the ledger has no restarts for this loss of {some(untested)}: {why}"
        raise InputError(message, code="not-tested", hosts=untested)
    return [Restart(vm, plan.after[vm], target) for vm, target in found.items()]
