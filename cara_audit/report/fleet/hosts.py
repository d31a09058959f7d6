"""An operator's hosts before and after, under their own names."""

from cara_audit.facts.fleet import Fleet, Repair
from cara_audit.facts.pictures import Pictures
from cara_audit.facts.study import Study
from cara_audit.report.content import Exact, Share, Table, Value
from cara_audit.report.page import table


def hosts_table(study: Study, fleet: Fleet, pictures: Pictures) -> Table:
    rows: list[tuple[Value, ...]] = []
    for host in sorted(pictures.hosts, key=lambda host: -host.before.peak):
        a, b = host.before, host.after
        shares = a.mean, b.mean, a.peak, b.peak, a.overloaded, b.overloaded
        rows.append((host.name, a.vms, b.vms, *map(Share.of, shares)))
    repair = isinstance(fleet, Repair)
    return table(
        "hosts", rows, study=study, fleet=fleet, repair=repair, role=pictures.latest, moved=pictures.moved
    )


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
    return table("limits", rows, columns | {"note": "Note"}, study=study, rules=fleet.rules).without_blanks()
