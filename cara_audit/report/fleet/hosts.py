"""An operator's hosts before and after, under their own names."""

from cara_audit.account.figures import percent
from cara_audit.facts.fleet import Fleet, Repair
from cara_audit.facts.pictures import Pictures
from cara_audit.facts.study import Study
from cara_audit.report.content import Exact, Share, Table, Value
from cara_audit.words import counted

_BANKS = {
    "evaluation": "the newest loads",
    "certification": "on which the repair was tested",
    "search": "from which the run learnt",
}


def hosts_table(study: Study, fleet: Fleet, pictures: Pictures) -> Table:
    columns = {"host": "Host"}
    for key, title in {"vms": "VMs", "mean": "Mean", "peak": "Peak", "overloaded": "Overloaded"}.items():
        columns |= {f"{key}_{side}": f"{title} {side}" for side in ("before", "after")}
    rows: list[tuple[Value, ...]] = []
    for host in sorted(pictures.hosts, key=lambda host: -host.before.peak):
        a, b = host.before, host.after
        shares = a.mean, b.mean, a.peak, b.peak, a.overloaded, b.overloaded
        rows.append((host.name, a.vms, b.vms, *map(Share.of, shares)))
    role = pictures.latest
    scenes = counted(study.scenes[role], f"{role.capitalize()} scene")
    caption = (
        f"Each host's load over its capacity, and the share of scenes in which it overloads, on the {scenes}"
    )
    if isinstance(fleet, Repair):
        caption += f", {_BANKS[role]}"
    caption += "." if pictures.moved else "; nothing moves, so before and after are the same."
    if fleet.necessary and fleet.drained:
        caption += " Before is your placement, with the drained hosts still in use."
    return Table("hosts", "Hosts before and after", caption, columns, rows)


def limits_table(study: Study, fleet: Fleet, pictures: Pictures) -> Table | None:
    if fleet.rules is None:
        return None
    rows = []
    drained = set(fleet.drained)
    for host in pictures.hosts:
        row: list[Value] = [host.name, host.cluster, Exact.at(host.capacity)]
        notes = ["drained"] if host.name in drained else []
        for limit in host.limits:
            row += [*map(Exact.at, (limit.most, limit.before, limit.after)), limit.unit]
            if limit.before > limit.most:
                notes.append(f"{'still' if limit.after > limit.most else 'was'} over its {limit.name}")
        rows.append([*row, "; ".join(notes)])
    clusters = {host.cluster for host in pictures.hosts}
    columns = {"host": "Host", "cluster": "Cluster" if len(clusters) > 1 else None, "capacity": "Capacity"}
    for limit in pictures.hosts[0].limits:
        unit = f" ({limit.unit})" if limit.unit else ""
        for side in ("limit", "before", "after"):
            columns[f"{limit.name}_{side}"] = f"{limit.name} {side}{unit}"
        columns[f"{limit.name}_unit"] = None
    columns["note"] = "Note" if any(row[-1] for row in rows) else None
    unit = "in the unit of the loads" if study.full_load else "a share of the largest host's"
    caption = f"Capacity is {unit}."
    if fleet.rules.ceiling < 1:
        caption += f" It is what a host may use: {percent(fleet.rules.ceiling, 6)} of its size."
    if fleet.rules.limits:
        caption += " For each limit: what the host has, and what its VMs take before and after the moves."
    return Table("limits", "Capacity and limits", caption, columns, rows)
