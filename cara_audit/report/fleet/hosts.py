"""An operator's hosts before and after, under their own names."""

import functools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Context, Decimal
from fractions import Fraction

import numpy as np

from cara_audit.report import figures
from cara_audit.report.content import Figure
from cara_audit.report.table import Exact, Real, ReportTable, Share, Value, tabulate
from cara_audit.verify.account.facts import Facts
from cara_audit.verify.account.fleet import Fleet, Plan, best_labels
from cara_audit.verify.decision.endpoints import Scale
from cara_audit.verify.record.registration import Inventory, Limit
from cara_audit.words import counted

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


def homes_of(facts: Facts, fleet: Fleet, plan: Plan) -> Homes:
    """An incumbent that the run built takes the names of the final placement's hosts."""
    after, cell = tuple(plan.placement.values()), facts.cells[0]
    if fleet.today:
        return Homes(tuple(fleet.today.values()), after, fleet.hosts)
    final = cell.terminal or cell.incumbent
    names, labels = dict(zip(final, after, strict=True)), best_labels(cell.incumbent, final)
    before = tuple(names.get(labels[h], f"(freed host {labels[h] - len(names) + 1})") for h in cell.incumbent)
    return Homes(before, after, tuple(dict.fromkeys((*before, *after))))


def _loads(scenes: np.ndarray, homes: Sequence[str], hosts: Sequence[str], scale: Scale) -> Iterator[Load]:
    members: dict[str, list[int]] = {name: [] for name in hosts}
    for vm, home in enumerate(homes):
        members[home].append(vm)
    for host, vms in enumerate(members.values()):
        sums, capacity = scenes[:, vms].sum(axis=1), scale.capacity_of(host)  # [scene, time]
        peaks = sums.max(axis=1)
        mean = Fraction(sum(sums.sum(axis=1).tolist()), sums.size * capacity)
        overloaded = Fraction(int((peaks > capacity + scale.tolerance).sum()), len(peaks))
        yield Load(len(vms), mean, Fraction(int(peaks.max()), capacity), overloaded)


def load_parts(facts: Facts, banks: dict[str, np.ndarray], homes: Homes) -> tuple[Figure, ReportTable]:
    """On the latest of the `banks` that there is, each [scene, vm, time]."""
    role = next(role for role in _BANKS if role in banks)
    sides = (
        _loads(banks[role], side, homes.hosts, facts.cells[0].scale) for side in (homes.before, homes.after)
    )
    hosts = sorted(zip(homes.hosts, *sides, strict=True), key=lambda row: -row[1].peak)
    columns = {"host": "Host"} | {
        f"{key}_{side}": f"{key.capitalize().replace('Vms', 'VMs')} {side}"
        for key in ("vms", "mean", "peak", "overloaded")
        for side in ("before", "after")
    }
    share = Real.of if facts.study.format == 1 else Share.of  # published tables of format 1 must still match
    rows = [
        (name, a.vms, b.vms, *map(share, (a.mean, b.mean, a.peak, b.peak, a.overloaded, b.overloaded)))
        for name, a, b in hosts
    ]
    on = f"on the {counted(len(banks[role]), role.capitalize() + ' scene')}, {_BANKS[role]}"
    caption = f"Each host's load over its capacity, and the share of scenes in which it overloads, {on}"
    changed = homes.before != homes.after
    caption += "." if changed else "; nothing moves, so before and after are the same."
    if facts.fleet and facts.fleet.incumbent.moves:
        caption += " Before is your placement, with the drained hosts still in use."
    marks = [
        figures.HostMarks(
            name,
            tuple(float(100 * load.peak) for load in loads[: 1 + changed]),
            tuple(float(100 * load.overloaded) for load in loads[: 1 + changed]),
        )
        for name, *loads in hosts
    ]
    draw = functools.partial(figures.host_loads, marks)
    return (
        Figure("hosts", "Load on each host", f"Peak load and overloads {on}.", draw),
        tabulate("hosts", "Hosts before and after", caption, columns, rows),
    )


def _held(limit: Limit, homes: Sequence[str]) -> Counter[str]:
    held: Counter[str] = Counter()
    for size, home in zip(limit.vms, homes, strict=True):
        held[home] += size
    return held


def limits_table(inventory: Inventory, full_load: str | None, homes: Homes) -> ReportTable:
    clustered = len(set(inventory.clusters)) > 1
    columns = {"host": "Host", "cluster": "Cluster" if clustered else None, "capacity": "Capacity"}
    for limit in inventory.limits:
        name, unit = limit.name, f" ({limit.unit})" if limit.unit else ""
        columns |= {f"{name}_{side}": f"{name} {side}{unit}" for side in ("limit", "before", "after")}
        columns[f"{name}_unit"] = None
    held = [(limit, _held(limit, homes.before), _held(limit, homes.after)) for limit in inventory.limits]
    rows: list[list[Value]] = []
    for host, name in enumerate(homes.hosts):
        # Six digits take off the rounding of a capacity to the grid.
        capacity = Context(prec=6).divide(Decimal(full_load or 1) * inventory.capacities[host], 2**44)
        row: list[Value] = [name, inventory.clusters[host], Exact.at(capacity)]
        notes = ["drained"] if host in inventory.drained else []
        for limit, before, after in held:
            most = limit.hosts[host]
            row += [
                Exact.at(Decimal(size).scaleb(-limit.places)) for size in (most, before[name], after[name])
            ]
            row.append(limit.unit)
            if before[name] > most:
                notes.append(f"{'still' if after[name] > most else 'was'} over its {limit.name}")
        rows.append([*row, "; ".join(notes)])
    columns["note"] = "Note" if any(row[-1] for row in rows) else None
    caption = "Capacity is " + (
        "in the unit of the loads." if full_load else "a share of the largest host's."
    )
    if inventory.limits:
        caption += " For each limit: what the host has, and what its VMs take before and after the moves."
    return tabulate("limits", "Capacity and limits", caption, columns, rows)
