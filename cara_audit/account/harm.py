"""Warnings that the moves do harm, or give something up."""

from collections.abc import Iterator, Sequence

from cara_audit.account import ladder
from cara_audit.account.figures import figure, percent
from cara_audit.account.glossary import baseline, in_words
from cara_audit.account.periods import period
from cara_audit.verify.account.case import Case, HostChange
from cara_audit.words import counted, listed, quoted, some

# A host is clearly worse if its share of time overloaded grows by this much, and by this factor.
CLEAR_RISE = 0.02
CLEAR_FACTOR = 1.25
HOSTS_NAMED = 3
BREACHES_NAMED = 3


def _changes(changes: list[HostChange]) -> str:
    named = [
        f"{quoted(change.host)} goes from {percent(change.today)} to {percent(change.after)}"
        for change in changes[:HOSTS_NAMED]
    ]
    if len(changes) > HOSTS_NAMED:
        named.append(f"{len(changes) - HOSTS_NAMED:,} more get worse")
    return listed(named)


def _more_than_today(case: Case) -> Iterator[str]:
    role = case.worse_than_today()
    if role is None or case.today is None:
        return
    action = case.plan.action
    risen = [change for change in case.host_changes(action, role) if change.after > change.today]
    hosts = f": {_changes(risen)}" if risen else ""
    yield (
        f"After these moves, hosts would be overloaded {percent(case.overload(action, role))} of the time, "
        f"against {percent(case.overload(case.today, role))} today ({period(case, role)}){hosts}."
    )


def _clearly_worse(change: HostChange) -> bool:
    return change.after >= max(change.today + CLEAR_RISE, change.today * CLEAR_FACTOR)


def _worse_hosts(case: Case) -> Iterator[str]:
    """The tests are of the hosts together, so one of them can lose by the moves."""
    if not case.plan.moves:
        return
    for role in case.roles:
        if worse := list(filter(_clearly_worse, case.host_changes(case.plan.action, role))):
            yield (
                f"Not every host gains by the moves. As a share of its time overloaded {period(case, role)}, "
                f"{_changes(worse)}."
            )
            return


def _worse_repair(case: Case) -> Iterator[str]:
    tested = case.cell.certification
    if tested and "raw" in tested.worse:
        times = f"{baseline(case.fleet)} has none"
        if tested.before[-1]:
            times = f"{figure(tested.after[-1] / tested.before[-1])} times that of {baseline(case.fleet)}"
        yield f"The release has more raw overload on Certification: {times}."
    later = case.cell.evaluation
    if later and later.worse:
        rises = (
            f"{in_words([name])} rose from {' to '.join(map(percent, later.means[name]))}"
            for name in later.worse
        )
        yield f"The release is worse on Evaluation, the scenes after the test: {listed(rises)}."


def _over_budget(case: Case) -> Iterator[str]:
    if not (case.ladder and case.cell.evaluation):
        return
    share = case.overload(case.plan.action, "evaluation")
    if share > float(case.ladder.budget):
        yield (
            f"The release is over its budget of {ladder.budget(case.ladder)} on Evaluation, the scenes after "
            f"the test: the hosts in use were overloaded {percent(share)} of the time."
        )


def _weak_baseline(case: Case) -> Iterator[str]:
    """A host invented to spoil the baseline would look like this."""
    repair = case.fleet.committed
    if case.today is None or repair is None or not (case.released or case.waiting):
        return
    if odd := sorted(set(case.fleet.incumbent.action).difference(case.today, repair.action)):
        yield (
            f"The baseline, {baseline(case.fleet)}, uses {some(case.fleet.names(odd))}, which both today's "
            "placement and the repair leave empty. A host that is unfit or invented would make it easy to "
            "beat: `verify --hosts` compares the hosts with your own list."
        )


def _broken(case: Case) -> Iterator[str]:
    broken = case.fleet.already_broken
    if not broken or (case.source.inventory and case.source.inventory.mend):
        return
    named = list(broken[:BREACHES_NAMED])
    if len(broken) > BREACHES_NAMED:
        named.append(f"The report lists {len(broken) - BREACHES_NAMED:,} more.")
    yield (
        f"The placement already broke a rule in {counted(len(broken), 'place')}, and may still: no move "
        f"makes that worse, and only --mend sets out to mend it. {' '.join(named)}"
    )


def _any_of(hosts: Sequence[str]) -> str:
    return some(hosts) if len(hosts) == 1 else f"any of {some(hosts)}"


def _no_failover(case: Case) -> Iterator[str]:
    """Today's placement may stay without the room that every other one must have."""
    if case.plan.restarts is None and (hosts := case.stranded(case.plan.action)):
        yield (
            f"This placement has no room for failover: if {_any_of(hosts)} is lost, no way was found to "
            "restart its VMs on the other hosts in use. Empty hosts do not count. --mend makes moves that "
            "give it that room, if there are any."
        )


def _room_given_up(case: Case) -> Iterator[str]:
    if case.today is None or not case.plan.moves or not (after := case.stranded(case.plan.action)):
        return
    before = set(case.stranded(case.today))
    if before:  # where that room is already lacking, a host that comes into use gives none up
        before.update(set(case.fleet.hosts).difference(case.fleet.names(case.today)))
    if lost := [host for host in after if host not in before]:
        by_default = case.ladder and case.source.inventory and case.source.inventory.limits
        option = "Leave out --no-failover to keep" if by_default else "--failover keeps"
        yield (
            f"The moves give up room to lose a host that today's placement has: if {_any_of(lost)} is lost, "
            f"no way was found to restart its VMs on the other hosts in use. {option} that room."
        )


def harms(case: Case) -> Iterator[str]:
    yield from list(_more_than_today(case)) or _worse_hosts(case)
    if case.released:
        yield from _over_budget(case) if case.ladder else _worse_repair(case)
    yield from _weak_baseline(case)
    if case.source.inventory and case.source.inventory.failover:
        yield from _no_failover(case)
    else:
        yield from _room_given_up(case)
    yield from _broken(case)
