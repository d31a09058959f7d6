"""An operator's hosts before and after, under their own names: in tables, and their loads over time."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

from msgspec.structs import replace

from cara_audit.account.phrases import duration, ends
from cara_audit.facts.fleet import Fleet, Repair
from cara_audit.facts.pictures import BARS, Load, Pictures
from cara_audit.facts.study import Study
from cara_audit.report.formats import Exact, Share, Table, Value
from cara_audit.report.page import Figure, draw, table

HOSTS_DRAWN = 24

Rows = Mapping[str, Sequence[Load]]  # by host: before, and after if anything moves


def hosts_table(study: Study, fleet: Fleet, pictures: Pictures) -> Table:
    rows: list[tuple[Value, ...]] = []
    for host in sorted(pictures.hosts, key=lambda host: -host.before.peak):
        a, b = host.before, host.after
        shares = a.mean, b.mean, a.peak, b.peak, a.overloaded, b.overloaded
        rows.append((host.name, a.vms, b.vms, *map(Share.of, shares)))
    shown = {"repair": isinstance(fleet, Repair), "role": pictures.latest, "moved": pictures.moved}
    return table("hosts", rows, None, study=study, fleet=fleet, **shown)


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


def _busiest(rows: Rows, sides: int) -> list[str]:
    """The hosts with the highest peaks, taken in turn from before and after. The busiest before lead."""
    rankings = [sorted(rows, key=lambda name: -max(rows[name][side].bars)) for side in range(sides)]
    in_turn = dict.fromkeys(name for pair in zip(*rankings, strict=True) for name in pair)
    return sorted(islice(in_turn, HOSTS_DRAWN), key=lambda name: -max(rows[name][0].bars))


def _highest(loads: Sequence[Load]) -> Load:
    """One load with the highest bar of any of these."""
    bars = map(max, zip(*(load.bars for load in loads), strict=True))
    over = map(any, zip(*(load.over for load in loads), strict=True))
    return replace(loads[0], vms=1, bars=tuple(bars), over=tuple(over))


def load_figures(study: Study, pictures: Pictures) -> Iterator[Figure]:
    sides = ["Before", "After"] if pictures.moved else ["As placed"]
    rows: Rows = {host.name: (host.before, host.after)[: len(sides)] for host in pictures.hosts}
    used = {name: loads for name, loads in rows.items() if any(load.vms for load in loads)}
    shown = [(name, used[name]) for name in _busiest(used, len(sides))]
    if pictures.weeks:
        yield draw("week", study, sides=sides, weeks=pictures.weeks[: len(sides)])
    if left_out := len(used) - len(shown):
        highest = [_highest(side) for side in zip(*used.values(), strict=True)]
        shown.insert(0, (f"The highest of all {len(used):,} hosts", highest))
        peaks = (sorted(max(load.bars) for load in side) for side in zip(*rows.values(), strict=True))
        yield draw("peaks", study, sides=sides, peaks=[list(enumerate(reversed(side), 1)) for side in peaks])
    start = study.banks[study.learnt][0]
    stop = study.banks[pictures.latest][1]
    unseen = study.banks.get("certification", (stop,))[0]
    yield draw(
        "hosts",
        study,
        sides=sides,
        shown=shown,
        period=ends(study, start, stop),
        learnt=(unseen - start) / (stop - start),
        longest=duration(study, -((start - stop) // BARS)),
        unused=len(rows) - len(used),
        left_out=left_out,
    )
