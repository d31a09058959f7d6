"""An operator's hosts before and after, under their own names."""

import functools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Context, Decimal
from fractions import Fraction

import numpy as np

from cara_audit.account.periods import duration, ends
from cara_audit.report.content import Figure
from cara_audit.report.fleet import timeline
from cara_audit.report.table import Exact, Real, ReportTable, Share, Value, tabulate
from cara_audit.verify.account.case import Case
from cara_audit.verify.account.fleet import best_labels
from cara_audit.verify.record.registration import Limit
from cara_audit.words import counted

HOSTS_DRAWN = 24
_BANKS = {
    "evaluation": "which took no part in the decision",
    "certification": "on which the repair was tested",
    "search": "from which the run learnt",
}


@dataclass(frozen=True)
class Homes:
    """Each VM's host before and after, and every host."""

    before: tuple[str, ...]
    after: tuple[str, ...]
    hosts: tuple[str, ...]


@dataclass(frozen=True)
class Load:
    """One host on one bank. Loads are shares of its capacity."""

    vms: int
    mean: Fraction
    peak: Fraction
    overloaded: Fraction  # the share of scenes


def homes_of(case: Case) -> Homes:
    """An incumbent that the run built takes the names of the final placement's hosts."""
    after = tuple(case.plan.placement.values())
    if case.fleet.today:
        return Homes(tuple(case.fleet.today.values()), after, case.fleet.hosts)
    names = dict(zip(case.plan.action, after, strict=True))
    labels = best_labels(case.cell.incumbent, case.plan.action)
    before = tuple(
        names.get(labels[host], f"(freed host {labels[host] - len(names) + 1})")
        for host in case.cell.incumbent
    )
    return Homes(before, after, tuple(dict.fromkeys((*before, *after))))


def _sums(case: Case, homes: Sequence[str], hosts: Sequence[str], steps: range) -> np.ndarray:
    """[host, step], with a row for each of `hosts`."""
    positions = {name: host for host, name in enumerate(hosts)}
    sums = case.observed.host_loads(tuple(positions[home] for home in homes), steps)
    return sums if len(sums) == len(hosts) else np.pad(sums, ((0, len(hosts) - len(sums)), (0, 0)))


def _curves(case: Case, homes: Sequence[str], hosts: Sequence[str], steps: range) -> Iterator[timeline.Curve]:
    scale = case.cell.scale
    in_use = set(homes)
    for host, peaks in enumerate(timeline.thinned(_sums(case, homes, hosts, steps))):
        capacity = scale.capacity_of(host)
        yield timeline.Curve(peaks / capacity, peaks > capacity + scale.tolerance, hosts[host] in in_use)


def _span(case: Case) -> tuple[range, timeline.Period]:
    search = case.steps("search")
    steps = range(search.start, max(case.steps(role).stop for role in _BANKS))
    unseen = case.steps("certification").start or steps.stop
    return steps, timeline.Period(*ends(case.study, case.source, steps), (unseen - steps.start) / len(steps))


def load_figures(case: Case, homes: Homes) -> Iterator[Figure]:
    steps, period = _span(case)
    placements = dict.fromkeys((homes.before, homes.after))
    sides = [list(_curves(case, placement, homes.hosts, steps)) for placement in placements]
    rows = [timeline.Row(name, tuple(curves)) for name, *curves in zip(homes.hosts, *sides, strict=True)]
    used = [row for row in rows if any(curve.in_use for curve in row.curves)]
    shown = timeline.busiest(used, HOSTS_DRAWN)
    longest = -(-len(steps) // timeline.BARS)
    caption = f"Each bar is the highest load in up to {duration(case.source, longest)}, so no peak is lost."
    caption += " Each host has its own scale."
    if case.source.kind == "scenes":
        caption += " The scenes stand in their order, which is not that of a clock."
    if case.study.later and case.study.later.first != case.source.steps:
        caption += " The gap between the history and the later loads is left out."
    if len(used) < len(rows):
        caption += f" Left out, for holding no VM: {counted(len(rows) - len(used), 'host')}."
    if left_out := len(used) - len(shown):
        caption += (
            f" The first row has the highest share of capacity on any host. The {len(shown)} hosts with the "
            f"highest peaks, before or after, follow. The other {left_out:,} are only in the table below."
        )
        shown.insert(0, timeline.highest(f"The highest of all {len(used):,} hosts", used))
    yield Figure("hosts", "Load over time", caption, functools.partial(timeline.over_time, shown, period))
    if left_out:
        peaks = [[100 * curve.peak for curve in side] for side in sides]
        caption = "The peak of every host over the same period."
        yield Figure("peaks", "Peak loads", caption, functools.partial(timeline.ranked, peaks))


def _loads(case: Case, homes: Sequence[str], hosts: Sequence[str], steps: range) -> Iterator[Load]:
    scale = case.cell.scale
    vms = Counter(homes)
    for host, sums in enumerate(_sums(case, homes, hosts, steps)):
        capacity = scale.capacity_of(host)
        peaks = sums.reshape(-1, scale.horizon).max(axis=1)
        mean = Fraction(sum(sums.tolist()), len(sums) * capacity)
        overloaded = Fraction(int((peaks > capacity + scale.tolerance).sum()), len(peaks))
        yield Load(vms[hosts[host]], mean, Fraction(int(peaks.max()), capacity), overloaded)


def hosts_table(case: Case, homes: Homes) -> ReportTable:
    """On the latest bank that there is."""
    role = next(role for role in _BANKS if case.steps(role))
    sides = (_loads(case, side, homes.hosts, case.steps(role)) for side in (homes.before, homes.after))
    hosts = sorted(zip(homes.hosts, *sides, strict=True), key=lambda row: -row[1].peak)
    columns = {"host": "Host"}
    for key, title in {"vms": "VMs", "mean": "Mean", "peak": "Peak", "overloaded": "Overloaded"}.items():
        columns |= {f"{key}_{side}": f"{title} {side}" for side in ("before", "after")}
    share = Real.of if case.study.format == 1 else Share.of  # published tables of format 1 must still match
    rows = [
        (name, a.vms, b.vms, *map(share, (a.mean, b.mean, a.peak, b.peak, a.overloaded, b.overloaded)))
        for name, a, b in hosts
    ]
    scenes = counted(case.study.scenes(role), f"{role.capitalize()} scene")
    caption = "Each host's load over its capacity, and the share of scenes in which it overloads, "
    caption += f"on the {scenes}" if case.ladder else f"on the {scenes}, {_BANKS[role]}"
    caption += "." if homes.before != homes.after else "; nothing moves, so before and after are the same."
    if case.fleet.incumbent.moves and case.fleet.drained:
        caption += " Before is your placement, with the drained hosts still in use."
    return tabulate("hosts", "Hosts before and after", caption, columns, rows)


def _held(limit: Limit, homes: Sequence[str]) -> Counter[str]:
    held: Counter[str] = Counter()
    for size, home in zip(limit.vms, homes, strict=True):
        held[home] += size
    return held


def _limit_columns(limits: Sequence[Limit]) -> dict[str, str | None]:
    columns: dict[str, str | None] = {}
    for limit in limits:
        unit = f" ({limit.unit})" if limit.unit else ""
        for side in ("limit", "before", "after"):
            columns[f"{limit.name}_{side}"] = f"{limit.name} {side}{unit}"
        columns[f"{limit.name}_unit"] = None
    return columns


def limits_table(case: Case, homes: Homes) -> ReportTable | None:
    if (inventory := case.source.inventory) is None:
        return None
    full_load = case.source.full_load
    held = [(limit, _held(limit, homes.before), _held(limit, homes.after)) for limit in inventory.limits]
    rows: list[list[Value]] = []
    for host, name in enumerate(homes.hosts):
        # Six digits take off the rounding of a capacity to the grid.
        capacity = Context(prec=6).divide(Decimal(full_load or 1) * inventory.capacities[host], 2**44)
        row: list[Value] = [name, inventory.clusters[host], Exact.at(capacity)]
        notes = ["drained"] if host in inventory.drained else []
        for limit, before, after in held:
            most = limit.hosts[host]
            sizes = most, before[name], after[name]
            row += [*(Exact.at(Decimal(size).scaleb(-limit.places)) for size in sizes), limit.unit]
            if before[name] > most:
                notes.append(f"{'still' if after[name] > most else 'was'} over its {limit.name}")
        rows.append([*row, "; ".join(notes)])
    columns = {
        "host": "Host",
        "cluster": "Cluster" if len(set(inventory.clusters)) > 1 else None,
        "capacity": "Capacity",
        **_limit_columns(inventory.limits),
        "note": "Note" if any(row[-1] for row in rows) else None,
    }
    unit = "in the unit of the loads" if full_load else "a share of the largest host's"
    caption = f"Capacity is {unit}."
    if inventory.limits:
        caption += " For each limit: what the host has, and what its VMs take before and after the moves."
    return tabulate("limits", "Capacity and limits", caption, columns, rows)
