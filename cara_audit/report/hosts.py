"""An operator's hosts before and after, under their own names."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.actions import Action, best_labels
from cara_audit.engine.placement.burdens import Scale
from cara_audit.protocol.fleet import Fleet
from cara_audit.report import figures
from cara_audit.report.content import Figure
from cara_audit.report.table import Real, Table, tabulate
from cara_audit.words import counted


@dataclass(frozen=True)
class Load:
    """One host on one bank. Loads are shares of its capacity."""

    vms: int
    mean: Fraction
    peak: Fraction
    overloaded: Fraction  # the share of scenes


def hosts_before(fleet: Fleet, incumbent: Action, terminal: Action, after: Sequence[str]) -> list[str]:
    """Each VM's host in the incumbent. One that the run built takes the names of the terminal's hosts."""
    if fleet.placement:
        return [fleet.placement.hosts[host] for host in fleet.placement.action]
    names, labels = dict(zip(terminal, after, strict=True)), best_labels(incumbent, terminal)
    return [names.get(labels[host], f"(freed host {labels[host] - len(names) + 1})") for host in incumbent]


def _loads(scenes: Array, homes: Sequence[str], names: Sequence[str], scale: Scale) -> list[Load]:
    members: dict[str, list[int]] = {name: [] for name in names}
    for vm, home in enumerate(homes):
        members[home].append(vm)
    loads = []
    for vms in members.values():
        sums = scenes[:, vms].sum(axis=1)  # [scene, time]
        peaks = sums.max(axis=1)
        mean = Fraction(sum(sums.sum(axis=1).tolist()), sums.size * scale.capacity)
        overloaded = Fraction(int((peaks > scale.capacity + scale.tolerance).sum()), len(peaks))
        loads.append(Load(len(vms), mean, Fraction(int(peaks.max()), scale.capacity), overloaded))
    return loads


def host_parts(
    scenes: Array, before: Sequence[str], after: Sequence[str], scale: Scale
) -> tuple[Figure, Table]:
    """`scenes` is the Evaluation bank, [scene, vm, time]; `before` and `after` name each VM's host."""
    names = list(dict.fromkeys([*before, *after]))
    sides = [_loads(scenes, homes, names, scale) for homes in (before, after)]
    on = f"on the {counted(len(scenes), 'Evaluation scene')}, which took no part in the decision"
    columns = {"host": "Host"} | {
        f"{key}_{side}": f"{title} {side}"
        for key, title in (("vms", "VMs"), ("mean", "Mean"), ("peak", "Peak"), ("overloaded", "Overloaded"))
        for side in ("before", "after")
    }
    rows = [
        (name, a.vms, b.vms, *map(Real.of, (a.mean, b.mean, a.peak, b.peak, a.overloaded, b.overloaded)))
        for name, a, b in sorted(zip(names, *sides, strict=True), key=lambda row: -row[1].peak)
    ]
    caption = f"Each host's load over its capacity, and the share of scenes in which it overloads, {on}"
    changed = list(before) != list(after)
    caption += "." if changed else "; nothing moves, so before and after are the same."
    marks = [
        figures.HostMarks(
            name,
            tuple(float(100 * load.peak) for load in loads[: 1 + changed]),
            tuple(float(100 * load.overloaded) for load in loads[: 1 + changed]),
        )
        for name, *loads in sorted(zip(names, *sides, strict=True), key=lambda row: -row[1].peak)
    ]
    draw = functools.partial(figures.host_loads, marks)
    return (
        Figure("hosts", "Load on each host", f"Peak load and overloads {on} (descriptive).", draw),
        tabulate("hosts", "Hosts before and after", caption, columns, rows),
    )
