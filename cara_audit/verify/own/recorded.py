"""A ledger's inventory and its decision, by name."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from fractions import Fraction
from functools import partial
from itertools import groupby

import msgspec
import numpy as np

from cara_audit.inventory import Amounts, Guest, Host, Inventory, Kind, Limit, Names, Rule, grouped
from cara_audit.units import Unit, named_unit
from cara_audit.verify.record.entries import Moves, Restarts
from cara_audit.verify.record.registration import Data
from cara_audit.verify.record.shapes import Action
from cara_audit.verify.record.spans import spans
from cara_audit.verify.record.study import Study
from cara_audit.verify.records import Records

HostOf = Mapping[str, str]  # each VM's host


class _Reading(msgspec.Struct):
    unit: list[str] = []


def _loads_unit(source: Data) -> Unit | None:
    """Where the source states none, its rules for later loads may."""
    try:
        reading = msgspec.json.decode(source.reading or "{}", type=_Reading)
    except (msgspec.MsgspecError, RecursionError):
        return None
    return named_unit(source.unit or next(iter(reading.unit), ""))


def certification_period(study: Study) -> tuple[str, str] | None:
    """When a history's Certification scenes start and end, by the signer's stamps, if those are dates."""
    stamps = study.source.stamps if isinstance(study.source, Data) else None
    if not (stamps and stamps.dated and "fleet" in study.cells):
        return None
    if (span := spans(study, study.cells["fleet"]).get("certification")) is None:
        return None
    first = study.later.first if study.later else span.start
    zone = " UTC" if stamps.kind == "instant" else ""
    start, end = (_date(stamps.origin + step * stamps.length) for step in (first, first + len(span)))
    return start + zone, end + zone


def _date(microseconds: int) -> str:
    try:
        return (datetime(1970, 1, 1) + timedelta(microseconds=microseconds)).isoformat(" ", "seconds")
    except OverflowError:
        return "a date off the calendar"


def best_labels(action: Sequence[int], other: Sequence[int]) -> list[int]:
    """For each host of an action, a host of another or a new one, so that the fewest VMs differ."""
    from scipy.optimize import linear_sum_assignment  # it adds only small integers, so it is exact

    shared = np.zeros((max(action) + 1, max(*action, *other) + 1), np.int64)
    np.add.at(shared, (np.array(action), np.array(other)), 1)
    return list(linear_sum_assignment(shared, maximize=True)[1].tolist())


def renamed(ledger: HostOf, own: HostOf) -> HostOf:
    """A placement on hosts that are alike, with each named after the one of `own` that it most resembles."""
    vms = [vm for vm in ledger if vm in own]
    if not vms:
        return ledger
    ours = {host: number for number, host in enumerate(dict.fromkeys(ledger[vm] for vm in vms))}
    theirs = {host: number for number, host in enumerate(dict.fromkeys(own[vm] for vm in vms))}
    labels = best_labels([ours[ledger[vm]] for vm in vms], [theirs[own[vm]] for vm in vms])
    names = dict(enumerate(theirs))
    twins = {vm: names.get(labels[ours[ledger[vm]]], f"a host other than {own[vm]}") for vm in vms}
    return {**ledger, **twins}


def numbered_hosts(action: Action) -> tuple[str, ...]:
    """Names for the hosts of a fleet that came with no placement."""
    count = max(action) + 1
    return tuple(f"host-{k:0{len(str(count))}}" for k in range(1, count + 1))


def host_names(source: Data) -> tuple[str, ...]:
    """By position, with "" for a home of VMs to be made."""
    nowhere = set(source.inventory.nowhere if source.inventory else ())
    hosts = source.placement.hosts if source.placement else ()
    return tuple("" if host in nowhere else name for host, name in enumerate(hosts))


def models(source: Data) -> dict[int, int]:
    """Each VM to be made, and the one that it is like."""
    new = set(source.to_be_made)
    return {one.vm: one.like for one in source.supplied.stand_ins if one.vm in new}


def by_name(source: Data, action: Action) -> HostOf:
    """Without an inventory, an action's hosts are taken to be those for which the fewest VMs move."""
    given = source.placement
    if given is None:
        names = numbered_hosts(action)
        return {vm: names[host] for vm, host in zip(source.vms, action, strict=True)}
    labels = range(len(given.hosts)) if source.inventory else best_labels(action, given.action)
    names = host_names(source)
    return {vm: names[labels[host]] for vm, host in zip(source.vms, action, strict=True)}


def final_action(records: Records) -> Action | None:
    """None until one fleet's ledger has its decision."""
    if records.consolidation:
        return records.consolidation.action if records.consolidation.decided else None
    return records.fleet.terminal if records.fleet else None


def _named(names: Sequence[str], positions: Iterable[int]) -> Names:
    return frozenset(filter(None, (names[position] for position in positions)))


def recorded_inventory(source: Data, records: Records) -> Inventory:
    """A run that had no placement starts from the one that it built."""
    vms = source.vms
    built = records.fleet.incumbent if records.fleet else ()
    start = by_name(source, source.placement.action if source.placement else built)
    guests = {vm: Guest(host) for vm, host in start.items()}
    hosts = host_names(source) or tuple(dict.fromkeys(start.values()))
    record = source.inventory
    if record is None or source.placement is None:
        return Inventory(guests, dict.fromkeys(hosts, Host()))

    vm_names, named = partial(_named, vms), partial(_named, hosts)

    def scaled(names: Sequence[str], sizes: Sequence[int], step: Fraction) -> dict[str, Fraction]:
        return {name: size * step for name, size in zip(names, sizes, strict=True) if name}

    def by_host(values: Sequence[str]) -> dict[str, str]:
        return {host: value for host, value in zip(hosts, values, strict=True) if host}

    limits = {}
    for limit in record.limits:
        step = Fraction(1, 10**limit.places)
        sizes = scaled(vms, limit.vms, step), scaled(hosts, limit.hosts, step)
        limits[limit.name] = Limit(named_unit(limit.unit), *sizes, step)

    def amounts(what: str, sizes: Sequence[int], largest: float, unit: Unit | None) -> Amounts:
        return Amounts("the ledger", what, unit, scaled(hosts, sizes, Fraction(largest) / 2**source.grid))

    everyone = frozenset(vms)
    rules: dict[Kind, tuple[Rule, ...]] = {
        "apart": tuple(Rule(one.label, vm_names(one.vms)) for one in record.apart),
        "together": tuple(Rule(one.label, vm_names(one.vms)) for one in record.together),
    }
    for kind, alike in groupby(record.rules, lambda rule: rule.kind):
        rules[kind] = tuple(
            Rule(one.label, everyone if one.vms is None else vm_names(one.vms), named(one.hosts))
            for one in alike
        )
    real = tuple(filter(None, hosts))
    within = _columns_of(rules.get("within", ()), real)
    columns = {one.label: by_host(one.values) for one in (record.zones, record.sites) if one}
    drained, kept = named(record.drained), named(record.kept)
    guests |= {vm: Guest(start[vm], "off") for vm in vm_names(record.offline)}
    for vm, like in models(source).items():
        guests[vms[vm]] = Guest("", like=vms[like], cluster=record.clusters[source.placement.action[vm]])
    measures: dict[str, Amounts] = {}
    for one in record.measures:
        sizes_of = scaled(hosts, one.hosts, Fraction(1, 10**one.places))
        measures[one.name] = Amounts("the ledger", one.label, named_unit(one.unit), sizes_of)
    use = record.memory_use
    return Inventory(
        guests,
        {host: Host("drained" if host in drained else "open", kept=host in kept) for host in real},
        capacities=amounts("capacity", record.capacities, float(source.full_load or 1), _loads_unit(source)),
        ceiling=record.ceiling if records.study.conventions.has_ceiling else None,
        memory=amounts("memory", use.capacities, float(use.full), named_unit(use.unit)) if use else None,
        limits=limits,
        rules=rules,
        clusters=by_host(record.clusters),
        columns=within | columns,
        within=tuple(within),
        zones=record.zones.label if record.zones else None,
        sites=record.sites.label if record.sites else None,
        min_hosts={one.cluster: (one.hosts, one.label) for one in record.min_hosts},
        lifted=record.lifted,
        measures=measures,
        nowhere=frozenset(source.placement.hosts[host] for host in record.nowhere),
    )


def _columns_of(borders: Sequence[Rule], hosts: Sequence[str]) -> dict[str, Mapping[str, str]]:
    """The columns of --within, from labels like room=east. A value that no VM had is not recorded."""
    columns: dict[str, dict[str, str]] = defaultdict(lambda: dict.fromkeys(hosts, "not recorded"))
    for rule in borders:
        column, _, value = rule.label.partition("=")
        columns[column].update(dict.fromkeys(rule.hosts or (), value))
    return dict(columns)


@dataclass(frozen=True)
class Part:
    """What was tested as one: a consolidation's cluster, or a repair's whole fleet."""

    hosts: Names
    moves: tuple[tuple[str, str], ...]  # a VM, and the host that it goes to
    restarts: Mapping[Names, Mapping[str, str | None]]  # by the lost hosts
    freed: Names = frozenset()
    aside: Names = frozenset()  # hosts that take no restart, since they hold a VM too large for any


def parts_of(records: Records, hosts: Sequence[str], after: Mapping[str, str]) -> list[Part]:
    """`after` is the placement that the decision leaves. A cluster that keeps its own is left out."""
    vms = list(after)
    number = {vm: position for position, vm in enumerate(vms)}
    held = grouped(after.items())
    named = partial(_named, hosts)

    def targets(loss: Restarts) -> dict[str, str | None]:
        lost = sorted((vm for host in named(loss.lost) for vm in held.get(host, ())), key=number.__getitem__)
        return {vm: None if host is None else hosts[host] for vm, host in zip(lost, loss.hosts, strict=True)}

    def part(own: Iterable[int], moves: Moves, losses: Iterable[Restarts], *barred: Iterable[int]) -> Part:
        steps = tuple((vms[vm], hosts[host]) for vm, host in moves)
        restarts = {named(loss.lost): targets(loss) for loss in losses}
        return Part(named(own), steps, restarts, *map(named, barred))

    parts = []
    if records.consolidation:
        for cluster in records.consolidation.clusters:
            rung = cluster.final
            if rung.moves or cluster.tested.released is not None:
                parts.append(part(cluster.hosts, rung.moves, rung.losses, rung.freed, rung.aside))
    elif records.fleet and records.fleet.terminal:
        commit = records.fleet.commit
        position = commit.actions.index(records.fleet.terminal)
        moves = commit.moves[position] if commit.moves else ()
        parts.append(part(range(len(hosts)), moves, commit.restarts[position] if commit.restarts else ()))
    return parts


def staying_down(parts: Iterable[Part], most_lost: int) -> Names:
    """The VMs that do not restart after some loss of up to so many hosts."""
    losses = (targets for part in parts for lost, targets in part.restarts.items() if len(lost) <= most_lost)
    return frozenset(vm for targets in losses for vm, target in targets.items() if target is None)
