"""The facts of a consolidation: how each cluster's rungs fared, and what stopped the next."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from decimal import Decimal

import numpy as np

from cara_audit.facts import consolidation as facts
from cara_audit.facts.fleet import Breach
from cara_audit.gathering.case import Case, Way
from cara_audit.verify.consolidation import outcome as checked
from cara_audit.verify.consolidation.conditions import Gauge
from cara_audit.verify.consolidation.outcome import NO_RESERVE
from cara_audit.verify.consolidation.trials import HOT
from cara_audit.verify.decision.failover import stranded
from cara_audit.verify.decision.rules import amount
from cara_audit.verify.record import ladders

_PLACES = 6  # of a peak. They take off the rounding of loads to the grid


def _size(case: Case, hosts: Iterable[int]) -> facts.Size:
    real = set(hosts) - case.nowhere
    totals = {
        measure.name: Decimal(sum(measure.hosts[host] for host in real)).scaleb(-measure.places)
        for measure in case.inventory.measures
    }
    return facts.Size(len(real), **totals)


def _peak(case: Case, way: Way) -> facts.Peak | None:
    """In all the stored loads, since what was learnt from may hold the one busy night of the month."""
    if not (case.cell.decided and (hosts := sorted(case.in_use(way)))):
        return None
    loads = case.observed.host_loads(way.action, range(case.observed.table.shape[1]))[hosts]
    shares = loads.max(axis=1) / np.array(case.inventory.capacities)[hosts]
    fullest = int(shares.argmax())
    share = round(float(shares[fullest]), _PLACES)
    return facts.Peak(case.hosts[hosts[fullest]], share, int(loads[fullest].argmax()))


def _lost(case: Case, rung: checked.Rung) -> list[tuple[str, ...]]:
    """The hosts that are lost in each condition."""
    return [(), *(case.names(loss.lost) for loss in rung.losses)]


def _room(case: Case, rung: checked.Rung | None, room: ladders.Room | None) -> facts.Room | None:
    return facts.Room(room.percent, _lost(case, rung)[room.condition or 0]) if rung and room else None


def _conditions(
    case: Case, gauge: Gauge, rung: checked.Rung, results: Iterable[checked.Result]
) -> Iterator[facts.Condition]:
    capacities = case.inventory.capacities
    all_up: list[tuple[float, str]] = []
    for result, lost, sums in zip(results, _lost(case, rung), gauge.sums(rung), strict=False):
        peaks = [(total.peak / capacities[host], case.hosts[host]) for host, total in sums.items()]
        if not lost:
            all_up = sorted(peaks, reverse=True)
        spared = next((peak for peak in all_up if peak[1] not in lost), (0.0, ""))
        peak, fullest = max([spared, *peaks])
        hot = case.names(result.hot)
        yield facts.Condition(lost, result.share, result.failed, hot, round(peak, _PLACES), fullest)


def _taken_back(case: Case, rung: checked.Rung, trial: checked.Trial | None) -> Iterator[facts.Condition]:
    for lost, result in zip(_lost(case, rung), trial.results if trial else (), strict=False):
        if result.failed:
            failed = ("memory", "newest") if "memory" in result.failed else ("newest",)
            yield facts.Condition(lost, result.share, failed)


def _rungs(case: Case, cluster: checked.Cluster, gauge: Gauge | None) -> Iterator[facts.Rung]:
    trials = {trial.rung: trial for trial in cluster.tested.trials}
    newest = {trial.rung: trial for trial in cluster.tested.newest}
    for position, rung in enumerate(cluster.rungs):
        trial = trials.get(position)
        room = cluster.rooms[position] if position < len(cluster.rooms) else None
        yield facts.Rung(
            hosts=len(set(rung.action.values()).difference(rung.freed)),
            left=_size(case, set(cluster.hosts).difference(rung.freed)),
            freed=case.names(rung.freed),
            moves=len({vm for vm, _ in rung.moves}),
            conditions=tuple(_conditions(case, gauge, rung, trial.results)) if trial and gauge else (),
            taken_back=tuple(_taken_back(case, rung, newest.get(position))),
            room=_room(case, rung, room),
            idle=rung.idle,
        )


def _standing(case: Case, cluster: checked.Cluster, gauge: Gauge | None) -> tuple[facts.Condition, ...]:
    """Those of today's placement, if its room was observed."""
    if not (gauge and cluster.standing and cluster.room_today):
        return ()
    results = (checked.Result(one.hosts, one.total, one.share, ()) for one in gauge.replay(cluster.standing))
    return tuple(_conditions(case, gauge, cluster.standing, list(results)))


def _stop(case: Case, cluster: checked.Cluster, rungs: tuple[facts.Rung, ...], kept: set[str]) -> facts.Stop:
    """`kept` are the hosts that must stay on, and take VMs."""
    for rung in rungs:
        if failure := rung.failure:
            return facts.Stop("newest" if rung.taken_back else "test", lost=failure.lost, hot=failure.hot)
    stop = cluster.stop
    if stop.reason == "kept":
        left = rungs[-1].left.hosts if rungs else len(case.names(cluster.hosts))
        floors = (
            one for one in case.inventory.min_hosts if one.cluster == cluster.name and left <= one.hosts
        )
        why = next((floor.label for floor in floors), "--keep" if kept else "closed hosts")
        return facts.Stop("kept", limit=why)
    host = None if stop.host is None or stop.host in case.nowhere else case.hosts[stop.host]
    limit = None if stop.limit is None else case.limits[stop.limit].name
    return facts.Stop(stop.reason, host, limit, case.names(stop.lost))


def _today(case: Case, cluster: checked.Cluster, steps: range, shares: list[float]) -> facts.Today:
    """`shares` has the time that each host of the fleet is overloaded."""
    homes = cluster.today.action
    hosts = [host for host in cluster.hosts if host not in case.nowhere] or list(cluster.hosts)
    usable = set(hosts).difference(case.drained)
    placed = [vm for vm, host in homes.items() if host not in case.nowhere]
    staying = [vm for vm, host in homes.items() if host in usable or vm not in case.agents]
    in_use = {homes[vm] for vm in placed}
    loads = case.observed.table[placed, steps.start : steps.stop].sum(axis=0)
    totals = []
    for limit in case.limits:
        held = sum(limit.vms[vm] for vm in staying)
        if most := sum(limit.hosts[host] for host in usable):
            totals.append(facts.Total(limit.name, amount(limit, held), amount(limit, most), held / most))
    return facts.Today(
        hosts=len(in_use),
        overload=sum(shares[host] for host in hosts) / max(len(in_use), 1),
        busiest=case.hosts[max(hosts, key=shares.__getitem__)],
        peak=int(loads.max()) / sum(map(case.scale.capacity_of, hosts)),
        totals=tuple(totals),
    )


def _down(rung: checked.Rung) -> set[int]:
    down: set[int] = set()
    for loss in rung.losses:
        if None in loss.hosts:
            vms = (vm for vm, host in rung.action.items() if host in loss.lost)
            down.update(vm for vm, host in zip(vms, loss.hosts, strict=True) if host is None)
    return down


def _asked(case: Case, terms: checked.Terms, broken: Iterable[Breach]) -> Collection[int]:
    """The hosts that put a question to their cluster. In format 3, its necessary moves were the answer."""
    if terms.pooled:
        return set()
    if terms.growth:
        return range(len(case.hosts))
    to_mend = {host for breach in broken for host in breach.hosts} if case.inventory.mend else set()
    return {*case.drained, *(host for host, name in enumerate(case.hosts) if name in to_mend)}


def _clusters(case: Case, decision: checked.Consolidation, asked: Collection[int]) -> Iterator[facts.Cluster]:
    steps = case.steps("certification" if case.tested else case.learnt)
    test = case.steps("certification")
    bank = case.observed.table[:, test.start : test.stop]
    shares = case.observed.replay(case.today or (), steps).shares
    lacking: set[int] = set()
    any_kept = decision.decided and any(cluster.tested.released is None for cluster in decision.clusters)
    if any_kept and case.rules and case.inventory.failover != "none":
        lacking.update(stranded(case.rules, case.incumbent.action))
    rules = case.inventory.rules
    takers = set(range(len(case.hosts))).intersection(*(one.hosts for one in rules if one.kind == "closed"))
    staying = set(case.inventory.kept)
    drained = set(case.drained)
    for cluster in decision.clusters:
        closed = case.names([host for host in cluster.hosts if host in staying and host not in takers])
        on = case.names([host for host in cluster.hosts if host in staying])
        tested = cluster.tested
        gauge = Gauge(decision.terms, cluster, bank) if tested.trials or cluster.room_today else None
        rungs = tuple(_rungs(case, cluster, gauge))
        kept = tested.released is None
        freed = cluster.final.freed if decision.decided else ()
        yield facts.Cluster(
            name=cluster.name,
            hosts=case.names(cluster.hosts),
            today=_today(case, cluster, steps, shares),
            rungs=rungs,
            position=cluster.tested.released,
            freed=case.names(freed),
            reserve=((cluster.tested.reserve or NO_RESERVE) - NO_RESERVE) / NO_RESERVE,
            oversize=tuple(case.source.vms[vm] for vm in cluster.oversize),
            aside=case.names(sorted(cluster.final.aside)),
            down=tuple(case.source.vms[vm] for vm in sorted(_down(cluster.final) - case.agents)),
            stranded=case.names(sorted(lacking.intersection(cluster.hosts))) if kept else (),
            closed=closed,
            kept=on,
            stop=_stop(case, cluster, rungs, set(on).difference(closed)),
            empty=not cluster.vms,
            new=sum(host in case.nowhere for host in cluster.today.action.values()),
            before=_size(case, cluster.hosts),
            after=_size(case, set(cluster.hosts).difference(freed)),
            asked=any(host in asked for host in cluster.hosts),
            usable=len(set(cluster.hosts) - drained),
            least=cluster.least,
            room_today=_room(case, cluster.standing, cluster.room_today),
            conditions_today=_standing(case, cluster, gauge),
        )


def way_of(rungs: list[checked.Rung]) -> Way:
    """From one rung of each cluster."""
    hosts = {vm: host for rung in rungs for vm, host in rung.action.items()}
    moves = tuple(move for rung in rungs for move in rung.moves)
    freed = tuple(sorted(host for rung in rungs for host in rung.freed))
    return Way(tuple(hosts[vm] for vm in range(len(hosts))), moves, freed=freed)


def consolidation_of(case: Case, decision: checked.Consolidation) -> facts.Consolidation:
    terms = decision.terms
    plan = way_of([cluster.final for cluster in decision.clusters])
    if terms.pooled:  # it had restarts, but no test of them
        plan = replace(plan, restarts=decision.clusters[0].final.losses)
    firsts = [(*cluster.rungs, cluster.fallback)[0] for cluster in decision.clusters]
    tried = plan if decision.outcome == "released" else way_of(firsts)
    evaluated = decision.decided and bool(case.steps("evaluation"))
    shared = case.shared(plan, tried, plan.freed, evaluated)
    today = Way(case.today or ())
    hosts = set(range(len(case.hosts)))
    freed = plan.freed if decision.decided else ()
    measures = case.inventory.measures
    return facts.Consolidation(
        **shared,
        budget=terms.budget,
        growth=terms.growth,
        hot=HOT,
        losses=not terms.pooled and case.inventory.failover != "none",
        clusters=tuple(_clusters(case, decision, _asked(case, terms, shared["already_broken"]))),
        before=_size(case, hosts),
        in_use=_size(case, today.action),
        after=_size(case, hosts.difference(freed)),
        saved=_size(case, freed),
        units={measure.name: measure.unit for measure in measures},
        labels={measure.name: measure.label for measure in measures},
        unneeded=case.names(sorted(set(freed).difference(today.action, case.drained))),
        peak=_peak(case, plan),
        peak_today=_peak(case, today),
    )
