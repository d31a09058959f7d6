"""A planner's questions: whether the hosts are enough, what goes, what that saves, and how long it lasts."""

from collections.abc import Iterator, Sequence
from decimal import Decimal

from cara_audit.account import ladder
from cara_audit.account.glossary import OUTCOMES
from cara_audit.account.ladder import CLUSTERS_NAMED, HOSTS_NAMED
from cara_audit.account.moves import NECESSARY
from cara_audit.account.phrases import Said, moment, percent, said
from cara_audit.facts.consolidation import MOST_PERCENT, Cluster, Consolidation, Room, Size
from cara_audit.facts.study import Study
from cara_audit.words import counted, listed, quoted, some


def _number(value: Decimal) -> str:
    return f"{round(value, 2).normalize() or value.normalize():,f}"


def _amount(fleet: Consolidation, name: str, value: Decimal) -> str:
    """Such as "64 cores", "512 GiB of memory" or "1,500 in 'watts'". A column's name is the signer's text."""
    if name == "cores":
        return f"{_number(value)} core{'' if value == 1 else 's'}"
    unit = fleet.units[name]
    size = f"{_number(value)} {unit if unit.isalpha() or not unit else quoted(unit)}".strip()
    if name == "memory":
        return f"{size} of memory" if unit else f"{size} units of memory"
    return f"{size} in {quoted(fleet.labels[name])}"


def _amounts(fleet: Consolidation, size: Size) -> dict[str, str]:
    return {name: _amount(fleet, name, getattr(size, name)) for name in fleet.measures}


def _growth(found: Room) -> str:
    """The room for growth."""
    if found.percent < 100:
        return f"none ({found.percent} % of the load is carried)"
    return f"{'at least ' * (found.percent == MOST_PERCENT)}{found.percent - 100} %"


def _question(fleet: Consolidation, clusters: Sequence[Cluster]) -> str:
    """What was asked of these clusters."""
    hosts = {host for cluster in clusters for host in cluster.hosts}
    new = sum(cluster.new for cluster in clusters)
    wanted = [counted(new, "new VM")] if new else []
    if fleet.growth:
        wanted.append(f"{percent(fleet.growth, 6)} more load")
    text = f" for {listed(wanted)}" if wanted else ""
    if drained := [host for host in fleet.drained if host in hosts]:
        which = some(drained) if len(drained) <= 3 else f"the {len(drained):,} to be retired"
        text += f" without {which}"
    return text or " to mend the rules"


def _shortfall(fleet: Consolidation, cluster: Cluster) -> Iterator[str]:
    """In which condition, and by how much."""
    if not cluster.usable:
        yield "No host is left."
    elif (rung := cluster.failed) is None:
        yield ladder.no_plan(fleet, cluster)
        if totals := ladder.totals(cluster):
            yield f"The VMs take {totals}."
    elif rung.room and rung.room.percent < 100 * (1 + fleet.growth):
        carried = f"{rung.room.percent} % of the load"
        if fleet.growth:
            carried += f" as it is now, where {percent(1 + fleet.growth, 6)} was asked"
        lost = f"{some(rung.room.lost)} lost" if rung.room.lost else "all hosts up"
        yield f"With {lost}, the best plan found carries only {carried}."
    else:
        where = "On the newest loads" if rung.taken_back else "In the test"
        yield f"{where}, {ladder.failure(rung, cluster, fleet)}."


def _not_enough(fleet: Consolidation, cluster: Cluster) -> Said:
    where = f" of cluster {quoted(cluster.name)}" if cluster.name else ""
    hosts = f"the {counted(cluster.usable, 'host')}" if cluster.usable else "the hosts"
    verb = "is" if cluster.usable == 1 else "are"
    text = (
        f"NOT ENOUGH: {hosts}{where} {verb} not enough{_question(fleet, [cluster])}. "
        f"{' '.join(_shortfall(fleet, cluster))} No moves are given{' for it' if where else ''}."
    )
    room = cluster.failed.room if cluster.failed else None
    lost = room.lost if room else cluster.stop.lost
    carried = room.percent / 100 if room else None
    return said("not-enough", text, cluster=cluster.name, lost=lost, carried=carried, proved=cluster.too_few)


def _changes(study: Study, fleet: Consolidation) -> Iterator[str]:
    for title, hosts in (("Retired", fleet.retired), ("Not needed", fleet.unneeded)):
        if hosts:
            yield f"{title}: {some(sorted(hosts), HOSTS_NAMED)}."
    places = f"places {counted(fleet.plan.vms_made, 'new VM')} and " if fleet.plan.vms_made else ""
    moves = f"moves {fleet.plan.vms_moved:,} of {counted(study.vms - len(fleet.new), 'VM')}"
    yield f"That {places}{moves}." if fleet.plan.moves else "No VM moves."


def _standing(study: Study, fleet: Consolidation) -> tuple[str, str] | None:
    """The code and the text for the clusters that passed, unless all stays as it is and nothing was asked."""
    answered = [cluster for cluster in fleet.clusters if cluster.asked and cluster.released]
    whose = "hosts"
    if len(answered) < len(fleet.clusters):
        whose = f"hosts of {some([cluster.name for cluster in answered], CLUSTERS_NAMED)}"
    enough = f"{whose} are enough{_question(fleet, answered)}."
    changes = " ".join(_changes(study, fleet))
    if off := sorted(fleet.switched_off):
        text = f"RELEASED: {len(off):,} of {counted(len(fleet.hosts), 'host')} can be switched off"
        rest = f" The other {enough}" if answered else ""
        return "released", f"{text}: {some(off, HOSTS_NAMED)}.{rest} {changes}"
    if answered:
        return "enough", f"ENOUGH: the {enough} {changes}"
    if fleet.released:
        return "released", f"RELEASED: no host in use was found that can be switched off. {changes}"
    return None


def _not_released(fleet: Consolidation) -> str:
    within = f"within a budget of {ladder.budget(fleet)}"
    if not any(cluster.rungs for cluster in fleet.clusters) and not fleet.decided:
        return f"NOT DECIDED: there is nothing to test {within}."
    if not fleet.decided:
        return (
            f"NOT DECIDED: plans that free up to {sum(one.most_freed for one in fleet.clusters):,} of "
            f"{counted(len(fleet.hosts), 'host')} {within} are committed, and await their test."
        )
    why = f", because {OUTCOMES['recovered']}" if fleet.outcome == "recovered" else ""
    uncertified = f"no host is certified to be switched off {within}{why}"
    if fleet.necessary:  # only in format 3
        return f"{NECESSARY}: the moves are untested, and {uncertified}."
    if why or fleet.freed:
        return f"KEPT: {uncertified}."
    return f"KEPT: today's placement stays, and no host was found that can be switched off {within}."


def headlines(study: Study, fleet: Consolidation) -> Iterator[Said]:
    """One, but that clusters whose hosts are not enough come first."""
    for cluster in fleet.short[:CLUSTERS_NAMED]:
        yield _not_enough(fleet, cluster)
    if rest := [cluster.name for cluster in fleet.short[CLUSTERS_NAMED:]]:
        text = f"NOT ENOUGH in {counted(len(rest), 'more cluster')}: {some(rest, HOSTS_NAMED)}."
        yield said("not-enough-more", text, clusters=rest)
    fields = {"outcome": fleet.outcome, "freed": fleet.freed, "moved": fleet.plan.vms_moved}
    if standing := _standing(study, fleet):
        yield said(*standing, **fields)
    elif not fleet.short:
        code = "undecided" if not fleet.decided else "necessary" if fleet.necessary else "kept"
        yield said(code, _not_released(fleet), **fields)


def _hosts(fleet: Consolidation, size: Size) -> str:
    measures = listed(_amounts(fleet, size).values())
    return counted(size.hosts, "host") + (f" with {measures}" if measures else "")


def _saved(fleet: Consolidation) -> Iterator[Said]:
    """Hosts that stand empty today may be yet to be bought, and to do without some of them saves nothing."""
    if fleet.in_use.hosts < fleet.before.hosts:
        text = f"In use today: {_hosts(fleet, fleet.in_use)}. Afterwards: {_hosts(fleet, fleet.after)}."
        yield said("saved", text, saved=fleet.saved)
    elif fleet.freed and fleet.units:
        whole = _amounts(fleet, fleet.before)
        parts = (f"{_number(getattr(fleet.saved, name))} of {amount}" for name, amount in whole.items())
        yield said("saved", f"That saves {listed(parts)}.", saved=fleet.saved)


def _room(fleet: Consolidation) -> Iterator[Said]:
    """Of the cluster that runs out first."""
    rooms = [(found, cluster) for cluster in fleet.clusters if (found := cluster.room) and not cluster.empty]
    if not rooms:
        return
    least, cluster = min(rooms, key=lambda pair: pair[0].percent)
    text = _growth(least)
    if not (cluster.released and not cluster.released.idle):
        text += " as placed today"
    elif cluster.room_today:
        text += f" afterwards, and {_growth(cluster.room_today)} today"
    if len(fleet.clusters) > 1:
        text += f", in {quoted(cluster.name)}, which has the least"
        if unknown := sum(not one.empty for one in fleet.clusters) - len(rooms):
            text += f" that is known ({unknown:,} are not)"
    today = cluster.room_today.growth if cluster.room_today else None
    text = f"Room for growth in load: {text}. That is observed, not promised."
    yield said("room", text, cluster=cluster.name, growth=least.growth, today=today)


def _peak(study: Study, fleet: Consolidation) -> Iterator[Said]:
    if (peak := fleet.peak) is None:
        return
    time = moment(study, peak.step)
    text = f"Peak in all the history: {quoted(peak.host)} at {percent(peak.share)} of capacity, {time}"
    if (today := fleet.peak_today) and today != peak:
        text += f" (as placed today, {percent(today.share)})"
    if fleet.rules and fleet.rules.ceiling < 1:
        text += f". Above {percent(fleet.rules.ceiling, 6)} a host is overloaded"
    yield said("peak", f"{text}.", host=peak.host, share=peak.share, time=time, today=today and today.share)


def opening(study: Study, fleet: Consolidation) -> Iterator[Said]:
    """What follows the headlines."""
    if fleet.released:
        yield from _saved(fleet)
    if passed := [cluster for cluster in fleet.clusters if cluster.released and not cluster.empty]:
        yield ladder.withstood(study, fleet, passed)
    if fleet.outcome != "recovered":
        yield from _room(fleet)
        yield from _peak(study, fleet)
        yield from ladder.stops(study, fleet)
