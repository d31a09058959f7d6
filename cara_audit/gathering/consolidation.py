"""The facts of a consolidation: how each cluster's rungs fared, and what stopped the next."""

from collections.abc import Iterator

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
            hosts=len(set(rung.action.values())),
            freed=case.names(rung.freed),
            moves=len({vm for vm, _ in rung.moves}),
            conditions=tuple(_conditions(case, rung, trials.get(position))),
            taken_back=tuple(_taken_back(case, rung, newest.get(position))),
        )


def _stop(case: Case, cluster: checked.Cluster, rungs: tuple[Rung, ...]) -> Stop:
    for rung in rungs:
        if failure := rung.failure:
            return Stop("newest" if rung.taken_back else "test", lost=failure.lost, hot=failure.hot)
    stop = cluster.stop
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


def _down(rung: checked.Rung) -> list[int]:
    down: set[int] = set()
    for loss in rung.losses:
        if None in loss.hosts:
            vms = (vm for vm, host in rung.action.items() if host in loss.lost)
            down.update(vm for vm, host in zip(vms, loss.hosts, strict=True) if host is None)
    return sorted(down)


def _clusters(case: Case, decision: checked.Consolidation) -> Iterator[Cluster]:
    steps = case.steps("certification" if case.tested else case.learnt)
    shares = case.observed.replay(case.today or (), steps).shares
    lacking: set[int] = set()
    any_kept = decision.decided and any(cluster.tested.released is None for cluster in decision.clusters)
    if any_kept and case.rules and case.rules.inventory.failover != "none":
        lacking.update(stranded(case.rules, case.incumbent.action))
    for cluster in decision.clusters:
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
            down=tuple(case.source.vms[vm] for vm in _down(cluster.final)),
            stranded=case.names(sorted(lacking.intersection(cluster.hosts))) if kept else (),
            stop=_stop(case, cluster, rungs),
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
    return Way(tuple(hosts[vm] for vm in range(len(hosts))), moves)


def consolidation_of(case: Case, decision: checked.Consolidation) -> Consolidation:
    terms = decision.terms
    # A pooled ladder had restarts, but no test of them.
    plan = Way(decision.action, decision.moves, decision.clusters[0].final.losses if terms.pooled else ())
    tried = plan
    if decision.outcome != "released":
        tried = way_of([(*cluster.rungs, cluster.fallback)[0] for cluster in decision.clusters])
    freed = sorted(host for cluster in decision.clusters for host in cluster.final.freed)
    evaluated = decision.decided and bool(case.steps("evaluation"))
    return Consolidation(
        **case.shared(plan, tried.action, tuple(freed), evaluated),
        budget=terms.budget,
        growth=terms.growth,
        hot=HOT,
        losses=not terms.pooled and case.rules is not None and case.rules.inventory.failover != "none",
        clusters=tuple(_clusters(case, decision)),
    )
