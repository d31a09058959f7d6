"""A consolidation's clusters, their rungs, and each loss."""

from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

from cara_audit.account import ladder
from cara_audit.facts.consolidation import Cluster, Condition, Consolidation, Room, worst_loss
from cara_audit.facts.study import Study
from cara_audit.report.formats import Exact, Growth, Share, Table, Value
from cara_audit.report.page import Figure, draw, table

Row = tuple[Value, ...]


class Step(NamedTuple):
    hosts: int
    cost: Decimal | None
    result: str
    room: Room | None
    peak: float | None


def _share(share: float | None) -> Share | None:
    return None if share is None else Share.of(share)


def _growth(room: Room | None) -> Growth | None:
    return Growth.of(room.growth) if room else None


def _exact(size: Decimal | None) -> Exact | None:
    return None if size is None else Exact.at(size)


def _peak(conditions: tuple[Condition, ...]) -> float | None:
    """After any loss or, if none was tested, with all up."""
    return max((one.peak for one in conditions[1:] or conditions), default=None)


def _steps(cluster: Cluster) -> Iterator[Step]:
    for position, rung in enumerate(cluster.rungs):
        result = "released" if position == cluster.position else rung.result.replace("untested", "not tested")
        yield Step(rung.hosts, rung.left.cost, result, rung.room, _peak(rung.conditions))


def _tightest_first(fleet: Consolidation) -> list[Cluster]:
    return sorted(
        fleet.clusters, key=lambda one: (not one.short, one.enough, one.room.percent if one.room else 0)
    )


def _result(fleet: Consolidation, cluster: Cluster) -> str:
    if cluster.empty:
        return "no VMs"
    if fleet.enough is None:
        return "not tested"
    return "passed" if cluster.enough else "NOT ENOUGH" if cluster.short else "not passed"


def _cluster(study: Study, fleet: Consolidation, cluster: Cluster) -> Row:
    before, after, rung = cluster.before, cluster.after, cluster.released
    loss = worst_loss(cluster.conditions)
    return (
        cluster.name,
        _result(fleet, cluster),
        before.hosts,
        after.hosts,
        _growth(cluster.room),
        _share(loss.peak if loss else None),
        ", ".join(loss.lost) if loss else "",
        *map(_exact, (before.cores, after.cores, before.cost, after.cost, before.memory, after.memory)),
        len(cluster.freed),
        cluster.least,
        _growth(cluster.room_today),
        _share(cluster.today.overload),
        _share(rung.overload if rung else None),
        _share(rung.after_loss if rung else None),
        "" if fleet.outcome == "recovered" else ladder.stopped(study, fleet, cluster),
    )


def _rungs(fleet: Consolidation, cluster: Cluster) -> Iterator[Row]:
    freed: set[str] = set()
    for number, (rung, step) in enumerate(zip(cluster.rungs, _steps(cluster), strict=True), 1):
        yield (
            cluster.name,
            number,
            rung.hosts,
            _exact(rung.left.cores),
            _exact(rung.left.cost),
            step.result,
            _growth(rung.room),
            _share(rung.peak_after_loss),
            _share(rung.overload),
            _share(rung.after_loss),
            rung.moves,
            ", ".join(host for host in rung.freed if host not in freed),
            ladder.failure(rung, cluster, fleet),
        )
        freed = set(rung.freed)


def _losses(fleet: Consolidation) -> list[Row]:
    losses = [(cluster.name, loss) for cluster in fleet.clusters for loss in cluster.conditions[1:]]
    losses.sort(key=lambda pair: (-pair[1].overload, -pair[1].peak))
    return [
        (name, ", ".join(loss.lost), Share.of(loss.peak), loss.fullest, Share.of(loss.overload))
        for name, loss in losses
    ]


def ladder_tables(study: Study, fleet: Consolidation) -> list[Table]:
    clusters = _tightest_first(fleet)
    many = len(clusters) > 1
    rows = [_cluster(study, fleet, cluster) for cluster in clusters]
    rungs = [row for cluster in clusters for row in _rungs(fleet, cluster)]
    stops = [(one.name, one.after.hosts, row[-1]) for one, row in zip(clusters, rows, strict=True) if many]
    tables = [table("clusters", rows, many=many), table("stops", stops)]
    tables += [table("ladder", rungs, budget=ladder.budget(fleet)), table("losses", _losses(fleet))]
    return [one.without_blanks() for one in tables]


def ladder_figures(study: Study, fleet: Consolidation) -> Iterator[Figure]:
    ladders = []
    for cluster in _tightest_first(fleet):
        steps = [step for step in _steps(cluster) if step.result != "not tested"]
        if cluster.room_today and not (steps and cluster.rungs[0].idle):
            peak = _peak(cluster.conditions_today)
            steps.insert(0, Step(cluster.today.hosts, cluster.before.cost, "today", cluster.room_today, peak))
        if steps:
            ladders.append((cluster.name, steps))
    if ladders:
        yield draw("ladder", study, fleet=fleet, ladders=ladders)
