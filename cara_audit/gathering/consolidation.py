"""The facts of a consolidation: how each cluster's rungs fared, and what stopped the next."""

from collections.abc import Iterator
from dataclasses import replace

from cara_audit.facts.consolidation import Cluster, Condition, Consolidation, Rung, Stop, Today
from cara_audit.gathering.case import Case, Way
from cara_audit.verify.consolidation import outcome as checked
from cara_audit.verify.consolidation.outcome import NO_RESERVE
from cara_audit.verify.consolidation.trials import HOT
from cara_audit.verify.decision.endpoints import Scale
from cara_audit.verify.decision.failover import stranded
from cara_audit.verify.record.study import Study


def _conditions(case: Case, rung: checked.Rung, trial: checked.Trial | None) -> Iterator[Condition]:
    lost = [(), *(loss.lost for loss in rung.losses)]
    for hosts, result in zip(lost, trial.results if trial else (), strict=False):
        yield Condition(case.names(hosts), result.share, result.failed, case.names(result.hot))


def _taken_back(case: Case, rung: checked.Rung, trial: checked.Trial | None) -> Iterator[Condition]:
    for condition in _conditions(case, rung, trial):
        if condition.failed:
            failed = ("memory", "newest") if "memory" in condition.failed else ("newest",)
            yield Condition(condition.lost, condition.overload, failed)


def _rungs(case: Case, cluster: checked.Cluster) -> Iterator[Rung]:
    trials = {trial.rung: trial for trial in cluster.tested.trials}
    newest = {trial.rung: trial for trial in cluster.tested.newest}
    for position, rung in enumerate(cluster.rungs):
        yield Rung(
            hosts=len(set(rung.action.values()).difference(rung.freed)),
            freed=case.names(rung.freed),
            moves=len({vm for vm, _ in rung.moves}),
            conditions=tuple(_conditions(case, rung, trials.get(position))),
            taken_back=tuple(_taken_back(case, rung, newest.get(position))),
        )


def _keeper(case: Case, cluster: checked.Cluster, kept: set[str]) -> str:
    """Why the hosts that are left stay on. `kept` are those that do, and take VMs."""
    left = len(cluster.hosts) - (len(cluster.rungs[-1].freed) if cluster.rungs else 0)
    for least in case.source.inventory.min_hosts if case.source.inventory else ():
        if least.cluster == cluster.name and left <= least.hosts:
            return least.label
    return "--keep" if kept else "closed hosts"


def _stop(case: Case, cluster: checked.Cluster, rungs: tuple[Rung, ...], kept: set[str]) -> Stop:
    for rung in rungs:
        if failure := rung.failure:
            return Stop("newest" if rung.taken_back else "test", lost=failure.lost, hot=failure.hot)
    stop = cluster.stop
    if stop.reason == "kept":
        return Stop("kept", limit=_keeper(case, cluster, kept))
    return Stop(
        stop.reason,
        host=None if stop.host is None else case.hosts[stop.host],
        limit=None if stop.limit is None else case.limits[stop.limit].name,
        lost=case.names(stop.lost),
    )


def _today(case: Case, cluster: checked.Cluster, steps: range, shares: list[float]) -> Today:
    """`shares` has the time that each host of the fleet is overloaded."""
    vms = cluster.vms
    in_use = set(cluster.today.action.values())
    loads = case.observed.table[vms, steps.start : steps.stop].sum(axis=0)
    return Today(
        hosts=len(in_use),
        overload=sum(shares[host] for host in cluster.hosts) / max(len(in_use), 1),
        busiest=case.hosts[max(cluster.hosts, key=shares.__getitem__)],
        peak=int(loads.max()) / sum(map(case.scale.capacity_of, cluster.hosts)),
        taken={
            limit.name: sum(limit.vms[vm] for vm in vms) / most
            for limit in case.limits
            if (most := sum(limit.hosts[host] for host in cluster.hosts))
        },
    )


def _down(rung: checked.Rung) -> set[int]:
    down: set[int] = set()
    for loss in rung.losses:
        if None in loss.hosts:
            vms = (vm for vm, host in rung.action.items() if host in loss.lost)
            down.update(vm for vm, host in zip(vms, loss.hosts, strict=True) if host is None)
    return down


def _clusters(case: Case, decision: checked.Consolidation) -> Iterator[Cluster]:
    steps = case.steps("certification" if case.tested else case.learnt)
    shares = case.observed.replay(case.today or (), steps).shares
    lacking: set[int] = set()
    any_kept = decision.decided and any(cluster.tested.released is None for cluster in decision.clusters)
    if any_kept and case.rules and case.rules.inventory.failover != "none":
        lacking.update(stranded(case.rules, case.incumbent.action))
    inventory = case.source.inventory
    rules = inventory.rules if inventory else ()
    takers = set(range(len(case.hosts))).intersection(*(one.hosts for one in rules if one.kind == "closed"))
    staying = set(inventory.kept if inventory else ())
    for cluster in decision.clusters:
        closed = case.names([host for host in cluster.hosts if host in staying and host not in takers])
        on = case.names([host for host in cluster.hosts if host in staying])
        rungs = tuple(_rungs(case, cluster))
        kept = cluster.tested.released is None
        yield Cluster(
            name=cluster.name,
            hosts=case.names(cluster.hosts),
            today=_today(case, cluster, steps, shares),
            rungs=rungs,
            position=cluster.tested.released,
            freed=case.names(cluster.final.freed) if decision.decided else (),
            reserve=((cluster.tested.reserve or NO_RESERVE) - NO_RESERVE) / NO_RESERVE,
            oversize=tuple(case.source.vms[vm] for vm in cluster.oversize),
            aside=case.names(sorted(cluster.final.aside)),
            down=tuple(case.source.vms[vm] for vm in sorted(_down(cluster.final) - case.agents)),
            stranded=case.names(sorted(lacking.intersection(cluster.hosts))) if kept else (),
            closed=closed,
            kept=on,
            stop=_stop(case, cluster, rungs, set(on).difference(closed)),
        )


def scale_of(study: Study, decision: checked.Consolidation) -> Scale:
    """For plain replays. The terms hold each capacity with its tolerance."""
    terms = decision.terms
    capacities = study.source.inventory.usable_capacities if study.source.inventory else ()
    return Scale(
        capacity=1 << study.source.grid,
        tolerance=0,
        hosts=len(capacities),
        horizon=terms.horizon,
        kappa=float(study.settings.kappa),
        level=terms.level,
        capacities=capacities,
        tolerances=tuple(bar - own for bar, own in zip(terms.capacities, capacities, strict=True)),
    )


def way_of(rungs: list[checked.Rung]) -> Way:
    """From one rung of each cluster."""
    hosts = {vm: host for rung in rungs for vm, host in rung.action.items()}
    moves = tuple(move for rung in rungs for move in rung.moves)
    freed = tuple(sorted(host for rung in rungs for host in rung.freed))
    return Way(tuple(hosts[vm] for vm in range(len(hosts))), moves, freed=freed)


def consolidation_of(case: Case, decision: checked.Consolidation) -> Consolidation:
    terms = decision.terms
    plan = way_of([cluster.final for cluster in decision.clusters])
    if terms.pooled:  # it had restarts, but no test of them
        plan = replace(plan, restarts=decision.clusters[0].final.losses)
    tried = plan
    if decision.outcome != "released":
        tried = way_of([(*cluster.rungs, cluster.fallback)[0] for cluster in decision.clusters])
    evaluated = decision.decided and bool(case.steps("evaluation"))
    return Consolidation(
        **case.shared(plan, tried, plan.freed, evaluated),
        budget=terms.budget,
        growth=terms.growth,
        hot=HOT,
        losses=not terms.pooled and case.rules is not None and case.rules.inventory.failover != "none",
        clusters=tuple(_clusters(case, decision)),
    )
