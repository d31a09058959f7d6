"""Warnings that the moves do harm, or give something up."""

from collections.abc import Iterator, Sequence

from cara_audit.account import ladder
from cara_audit.account.glossary import baseline, in_words
from cara_audit.account.phrases import Said, figure, percent, period, said
from cara_audit.account.terms import worded
from cara_audit.facts.consolidation import Consolidation
from cara_audit.facts.fleet import Breach, Fleet, Means, Repair, Rise, Rules
from cara_audit.words import counted, listed, quoted, some

# A host is clearly worse if its share of time overloaded grows by this much, and by this factor.
CLEAR_RISE = 0.02
CLEAR_FACTOR = 1.25
NAMED = 3  # hosts, or breaches


def _hosts(hosts: Sequence[Rise]) -> str:
    named = [f"{quoted(r.host)} goes from {percent(r.today)} to {percent(r.after)}" for r in hosts[:NAMED]]
    if len(hosts) > NAMED:
        named.append(f"{len(hosts) - NAMED:,} more get worse")
    return listed(named)


def rises(burdens: Sequence[str], before: Means, after: Means) -> str:
    return listed(f"{in_words([k])} rose from {percent(before[k])} to {percent(after[k])}" for k in burdens)


def worse_than_today(fleet: Fleet) -> Said | None:
    """Necessary moves are made whatever they do, and a repair need only beat them. A rung has its budget."""
    if not fleet.necessary or (isinstance(fleet, Consolidation) and (fleet.released or fleet.waiting)):
        return None
    for role, seen in fleet.periods.items():
        if seen.today and seen.overload > (today := seen.today["R"]):
            hosts = f": {_hosts(seen.rises)}" if seen.rises else ""
            text = (
                f"After these moves, hosts would be overloaded {percent(seen.overload)} of the time, against "
                f"{percent(today)} today ({period(fleet, role)}){hosts}."
            )
            fields = {"today": today, "after": seen.overload, "hosts": seen.rises}
            return said("worse-than-today", text, role=role, **fields)
    return None


def _worse_hosts(fleet: Fleet) -> Said | None:
    """The tests are of the hosts together, so one of them can lose by the moves."""
    for role, seen in fleet.periods.items():
        if worse := [r for r in seen.rises if r.after >= max(r.today + CLEAR_RISE, r.today * CLEAR_FACTOR)]:
            text = (
                f"Not every host gains by the moves. As a share of its time overloaded "
                f"{period(fleet, role)}, {_hosts(worse)}."
            )
            return said("worse-hosts", text, role=role, hosts=worse)
    return None


def _worse_repair(fleet: Repair) -> Iterator[Said]:
    if "raw" in fleet.cell.worse_in_test and (pair := fleet.compared("certification")):
        before, after = (means["raw"] for means in pair)
        times = f"{baseline(fleet)} has none"
        if before:
            times = f"{figure(after / before)} times that of {baseline(fleet)}"
        text = f"The release has more raw overload on Certification: {times}."
        yield said("heavier", text, before=before, after=after)
    if (worse := fleet.cell.worse_later) and (pair := fleet.compared("evaluation")):
        text = f"The release is worse on Evaluation, the scenes after the test: {rises(worse, *pair)}."
        yield said("worse-later", text, burdens=worse)


def over_budget(fleet: Consolidation) -> Iterator[Said]:
    """Of a format in which the newest loads could not take a release back."""
    if (later := fleet.periods.get("evaluation")) and later.overload > float(fleet.budget):
        text = (
            f"The release is over its budget of {ladder.budget(fleet)} on Evaluation, the scenes after the "
            f"test: the hosts in use were overloaded {percent(later.overload)} of the time."
        )
        yield said("over-budget", text, overload=later.overload)


def _weak_baseline(fleet: Repair) -> Iterator[Said]:
    """A host invented to spoil the baseline would look like this."""
    if not (fleet.today and (fleet.released or fleet.waiting)):
        return
    only = fleet.incumbent.hosts.difference(fleet.today.values(), fleet.plan.hosts)
    if odd := [host for host in fleet.hosts if host in only]:
        text = (
            f"The baseline, {baseline(fleet)}, uses {some(odd)}, which both today's placement and the repair "
            "leave empty. A host that is unfit or invented would make it easy to beat: `verify --hosts` "
            "compares the hosts with your own list."
        )
        yield said("weak-baseline", text, hosts=odd)


def _if_lost(hosts: Sequence[str]) -> str:
    which = some(hosts) if len(hosts) == 1 else f"any of {some(hosts)}"
    return f"if {which} is lost, no way was found to restart its VMs on the other hosts"


def _no_room(fleet: Repair, rules: Rules) -> Iterator[Said]:
    if rules.failover == "full":  # today's placement may stay without the room that every other one must have
        text = (
            f"This placement has no room for failover: {_if_lost(fleet.stranded)}. --mend makes moves that "
            "give it that room, if there are any."
        )
        yield said("no-failover", text, hosts=fleet.stranded)
        return
    before = set(fleet.stranded_today)
    if before and fleet.today:  # where room is already lacking, a host that comes into use gives none up
        before.update(set(fleet.hosts).difference(fleet.today.values()))
    if lost := [host for host in fleet.stranded if host not in before]:
        text = f"The moves give up room to lose a host that today's placement has: {_if_lost(lost)}."
        yield said("room-given-up", text, hosts=lost)


def _broken(broken: Sequence[Breach]) -> Said:
    named = " ".join(map(worded, broken[:NAMED]))
    more = f" The report lists {len(broken) - NAMED:,} more." if len(broken) > NAMED else ""
    text = (
        f"The placement already broke a rule in {counted(len(broken), 'place')}, and may still: no move "
        f"makes that worse, and only --mend sets out to mend it. {named}{more}"
    )
    return said("already-broken", text, breaches=broken)


def harms(fleet: Repair | Consolidation) -> Iterator[Said]:
    if worse := worse_than_today(fleet) or _worse_hosts(fleet):
        yield worse
    if isinstance(fleet, Repair):
        if fleet.released:
            yield from _worse_repair(fleet)
        yield from _weak_baseline(fleet)
        if fleet.rules and fleet.stranded:
            yield from _no_room(fleet, fleet.rules)
    if fleet.rules and fleet.already_broken and not fleet.rules.mend:
        yield _broken(fleet.already_broken)
