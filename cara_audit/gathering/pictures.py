"""The series that only a fleet's page draws, and each host's figures."""

import math
from collections import Counter
from collections.abc import Iterator
from decimal import Context, Decimal

import numpy as np

from cara_audit.facts.fleet import Fleet, Repair
from cara_audit.facts.pictures import BARS, Host, Load, Pictures, Point, Taken, Week
from cara_audit.facts.study import BURDENS, MILLION, Study
from cara_audit.gathering.case import Case
from cara_audit.verify.decision.lattice import M
from cara_audit.verify.own.recorded import best_labels
from cara_audit.verify.record.shapes import Action

_POINTS = 200
_HOUR = 3600 * MILLION
_WEEK = 168  # hours
_EPOCH = 72  # the hour of the week at which 1970 began
_LOGS = Context(prec=16)  # a decimal logarithm is the same on every machine; the C library's is not


def thinned(loads: np.ndarray) -> np.ndarray:
    """From [host, step] to the highest load in each of at most BARS stretches."""
    steps = loads.shape[1]
    bars = min(BARS, steps)
    return np.maximum.reduceat(loads, np.arange(bars) * steps // bars, axis=1)


def _homes(case: Case, fleet: Fleet) -> tuple[tuple[str, ...], Action, Action]:
    """The hosts, and each VM's before and after. An incumbent that the run built takes the plan's names."""
    placement = fleet.plan.placement
    if case.today:
        hosts = case.hosts
        before = [hosts[host] for host in case.today]
        after = [placement.get(vm, home) for vm, home in zip(case.source.vms, before, strict=True)]
    else:
        after = list(placement.values())
        final = (fleet.released and case.cell.action) or case.cell.incumbent
        names = dict(zip(final, after, strict=True))
        labels = best_labels(case.cell.incumbent, final)
        before = [
            names.get(labels[host], f"(freed host {labels[host] - len(names) + 1})")
            for host in case.cell.incumbent
        ]
        hosts = tuple(dict.fromkeys((*before, *after)))
    positions = {name: host for host, name in enumerate(hosts)}
    return hosts, tuple(positions[name] for name in before), tuple(positions[name] for name in after)


def _loads(case: Case, action: Action, hosts: int, latest: range, off: list[int]) -> Iterator[Load]:
    """The hosts that are `off` carry nothing, though agents stand on them."""
    scale = case.scale
    vms = Counter(host for host in action if host not in off)
    sums = case.observed.host_loads(action, range(case.steps(case.learnt).start, latest.stop), hosts)
    sums[off] = 0
    for host, bars in enumerate(thinned(sums)):
        capacity = scale.capacity_of(host)
        loads = sums[host, -len(latest) :]
        peaks = loads.reshape(-1, scale.horizon).max(axis=1)
        yield Load(
            vms=vms[host],
            mean=sum(loads.tolist()) / (len(loads) * capacity),
            peak=int(peaks.max()) / capacity,
            overloaded=int((peaks > capacity + scale.tolerance_of(host)).sum()) / len(peaks),
            bars=tuple((bars / capacity).tolist()),
            over=tuple((bars > capacity + scale.tolerance_of(host)).tolist()),
        )


def _hours(study: Study) -> list[list[int]]:
    """For each hour of the week, the stored steps that reach into it. No hours, if steps have none."""
    stamps = study.stamps
    if not (study.kind == "history" and stamps and stamps.dated and stamps.length < 24 * _HOUR):
        return []
    hours: list[list[int]] = [[] for _ in range(_WEEK)]
    gap = study.later.first - study.steps if study.later else 0
    for step in range(study.steps_stored):
        start = stamps.at(step if step < study.steps else step + gap)
        for hour in range(start // _HOUR, (start + stamps.length - 1) // _HOUR + 1):
            hours[(hour + _EPOCH) % _WEEK].append(step)
    return hours


def _week(case: Case, action: Action, hours: list[list[int]], off: list[int]) -> Week:
    used = sorted(set(action).difference(off, case.nowhere))
    loads = case.observed.host_loads(action, range(case.observed.table.shape[1]))[used]
    capacities = [case.scale.capacity_of(host) for host in used]
    peaks = (loads / np.array(capacities)[:, None]).max(axis=0, initial=0).tolist()
    totals = loads.sum(axis=0).tolist()
    means = (sum(totals[step] for step in steps) / (len(steps) * sum(capacities) or 1) for steps in hours)
    return Week(tuple(max((peaks[step] for step in steps), default=0.0) for steps in hours), tuple(means))


def _limits(case: Case, before: Action, after: Action, off: list[int]) -> Iterator[list[Taken]]:
    """For each limit, each host's."""
    for limit in case.limits:
        sizes = np.zeros((3, len(limit.hosts)), np.int64)
        sizes[0] = limit.hosts
        np.add.at(sizes[1], np.array(before), limit.vms)
        np.add.at(sizes[2], np.array(after), limit.vms)
        sizes[2, off] = 0
        yield [
            Taken(limit.name, limit.unit, *(Decimal(size).scaleb(-limit.places) for size in host))
            for host in sizes.T.tolist()
        ]


def _wealth_path(gains: np.ndarray, bet: int) -> Iterator[Point]:
    """At up to 201 places from the start to the end. For drawing only: the verifier's integers decide."""
    marks = {len(gains) * k // _POINTS for k in range(_POINTS + 1)}
    mantissa, exponent, two = 1.0, 0, float(_LOGS.log10(2))
    yield 0.0, 0.0
    for seen, gain in enumerate(gains.tolist(), 1):
        mantissa, shift = math.frexp(mantissa * (1 + bet / 256 * (gain / M)))
        exponent += shift
        if seen in marks:
            yield float(seen), float(_LOGS.log10(Decimal(mantissa))) + exponent * two


def _wealth(case: Case, fleet: Fleet) -> dict[str, tuple[Point, ...]]:
    if not (isinstance(fleet, Repair) and fleet.test and fleet.cell.action):
        return {}
    scale = case.scale
    before, after = (
        scale.profile(case.observed.replay(action, case.steps("certification")).rows)
        for action in (fleet.cell.incumbent, fleet.cell.action)
    )
    bets = enumerate(fleet.bets, 1)
    return {BURDENS[k]: tuple(_wealth_path(scale.gains(k, before, after), bet)) for k, bet in bets}


def pictures_of(case: Case, study: Study, fleet: Fleet) -> Pictures:
    names, before, after = _homes(case, fleet)
    latest = next(role for role in ("evaluation", "certification", case.learnt) if case.steps(role))
    off = [host for host, name in enumerate(names) if name in fleet.plan.ended]
    steps = case.steps(latest)
    sides = _loads(case, before, len(names), steps, []), _loads(case, after, len(names), steps, off)
    limits = list(_limits(case, before, after, off))
    inventory = case.source.inventory
    hosts = []
    for host, (name, old, new) in enumerate(zip(names, *sides, strict=True)):
        # Six digits take off the rounding of a capacity to the grid.
        capacity = Decimal(case.source.full_load or 1) * case.scale.capacity_of(host)
        capacity = Context(prec=6).divide(capacity, case.scale.capacity)
        cluster = inventory.clusters[host] if inventory else ""
        if host not in case.nowhere:
            hosts.append(Host(name, old, new, cluster, capacity, tuple(limit[host] for limit in limits)))
    hours = _hours(study)
    weeks = (_week(case, before, hours, []), _week(case, after, hours, off)) if hours else ()
    return Pictures(tuple(hosts), before != after, latest, weeks, _wealth(case, fleet))
