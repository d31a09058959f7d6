"""A consolidation in words: which hosts go, what the rest withstand, and what stopped the next."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice

from cara_audit.account.figures import percent
from cara_audit.account.glossary import OUTCOMES
from cara_audit.account.moves import NECESSARY
from cara_audit.account.periods import extent
from cara_audit.account.said import Said, said
from cara_audit.facts.consolidation import Cluster, Consolidation, Rung
from cara_audit.facts.study import Study
from cara_audit.words import counted, listed, quoted, some

HOSTS_NAMED = 12
CLUSTERS_NAMED = 6
_RULES_NAMED = 3
REASONS = {
    "test": "the test",
    "newest": "the newest loads",
    "load": "load",
    "memory": "memory in use",
    "limit": "a limit",
    "failover": "failover",
    "rule": "a rule",
    "moves": "the limit on moves",
    "hosts": "being the last host",
    "kept": "hosts that must stay on",
    "candidate": "the candidate",
}


def budget(fleet: Consolidation) -> str:
    return percent(fleet.budget, 6)


def any_loss(fleet: Consolidation) -> str:
    """The losses that the rungs are tested with."""
    rules = fleet.rules
    hosts = "any one or two hosts" if rules and rules.pairs else "any one host"
    return f"{hosts}, or all those of one {quoted(rules.sites)}," if rules and rules.sites else hosts


def _growth(fleet: Consolidation) -> str:
    return f" at {percent(fleet.growth, 6)} more load" if fleet.growth else ""


def _all_up(reserve: float) -> str:
    return "with all hosts up" + (f" and a reserve of {percent(reserve)} more load" if reserve else "")


def failure(rung: Rung, cluster: Cluster, fleet: Consolidation) -> str:
    """Why a rung failed, as a clause. Empty if it did not."""
    if (failed := rung.failure) is None:
        return ""
    overloaded = f"hosts were overloaded {percent(failed.overload)} of the time"
    reasons = []
    if failed.overload > fleet.budget:
        reasons.append(f"{overloaded}, over the budget")
    elif "bet" in failed.failed:
        reasons.append(f"{overloaded}, too near the budget for so short a test")
    elif "blocks" in failed.failed:
        reasons.append(f"{overloaded}, and not steadily under half the budget")
    if failed.hot:
        reasons.append(f"overload was more than {fleet.hot} times the budget on {some(failed.hot)}")
    if "memory" in failed.failed:
        reasons.append("a host ran out of memory")
    reserve = 0 if rung.taken_back else cluster.reserve
    condition = f"with {some(failed.lost)} lost" if failed.lost else _all_up(reserve)
    return f"on {counted(rung.hosts, 'host')}{_growth(fleet)}, {condition}, {'; '.join(reasons)}"


def _in_the_way(fleet: Consolidation, cluster: Cluster) -> Iterator[str]:
    """The rules that may be the true cause of a stop."""
    if cluster.closed:
        yield f"Closed, and so of no help: {some(cluster.closed)}."
    if cluster.stop.reason == "rule" and fleet.rules and (today := fleet.today):
        for rule in fleet.rules.named:
            if rule.kind == "pinned" and (vms := [vm for vm in rule.vms if today[vm] in cluster.hosts]):
                yield f"Pinned ({quoted(rule.label)}): {some(vms)}."


def _stop(study: Study, fleet: Consolidation, cluster: Cluster) -> str:
    stop = cluster.stop
    if stop.reason == "hosts":
        return "The last host cannot go."
    cause = stop.limit or REASONS[stop.reason]
    if stop.limit and len(cause.split()) > 2:  # the signer's name for it must not read as our sentence
        cause = quoted(cause)
    left = len(cluster.hosts) - cluster.most_freed
    if stop.reason == "kept":
        hosts = some(cluster.kept, HOSTS_NAMED) if len(cluster.kept) == left else counted(left, "host")
        return f"What stopped the next host is {cause}: {hosts} must stay on."
    if stop.reason == "failover" and left == 2:
        return "What stopped the next host is failover: one host alone could not survive a loss."
    if stop.reason == "candidate" and cluster.rungs:
        return "Only the candidate was asked for, so no other host was tried."
    if stop.reason == "candidate":
        return "The candidate frees no host, or no way was found to restart its VMs after a loss."
    if stop.reason == "failover" and cluster.closed:
        cause = "a lack of open hosts"
    lost = f"with {some(stop.lost)} lost, " if stop.lost else ""
    detail = {
        "load": f"{lost}the other hosts would have too little headroom for the loads that were learnt from",
        "memory": f"{lost}the other hosts would have too little",
        "limit": "the other hosts have too little free",
        "failover": f"{lost or 'with a host lost, '}no way was found to restart every VM",
        "rule": "no way was found to empty it that keeps them all",
        "moves": f"at most {counted(study.settings.max_moves or 0, 'VM')} may move",
    }.get(stop.reason, "")
    if rung := cluster.failed:
        detail = failure(rung, cluster, fleet)
    host = "" if stop.host is None else f", {quoted(stop.host)},"
    rules = () if rung else islice(_in_the_way(fleet, cluster), _RULES_NAMED)
    return " ".join([f"What stopped the next host{host} is {cause}: {detail}.", *rules])


def _as_it_is(cluster: Cluster) -> str:
    today = cluster.today
    busiest = f" (most of all {quoted(today.busiest)})" if today.overload else ""
    figures = [
        f"the hosts are overloaded {percent(today.overload)} of the time{busiest}",
        f"load peaks at {percent(today.peak)} of their capacity",
        *(f"VMs take {held} of {most} of {name}" for name, (held, most) in today.taken.items()),
    ]
    text = f"As placed today, {listed(figures)}."
    if cluster.stranded and not cluster.closed:  # else it may be only that the others take no VM
        text += f" Failover is lacking: no way was found to restart the VMs of {some(cluster.stranded)}."
    return text


def stopped(study: Study, fleet: Consolidation, cluster: Cluster) -> str:
    """What kept a cluster's next host from going and, if it keeps its placement, how that stands."""
    text = _stop(study, fleet, cluster)
    return f"{text} {_as_it_is(cluster)}" if fleet.decided and not cluster.released else text


def _cluster(study: Study, fleet: Consolidation, cluster: Cluster) -> Said:
    name = f"Cluster {quoted(cluster.name)}" if cluster.name else "The unnamed cluster"
    rung = cluster.released
    text = stopped(study, fleet, cluster)
    if len(fleet.clusters) > 1 and rung:
        text = f"{name} frees {len(rung.freed):,} of {counted(len(cluster.hosts), 'host')}. {text}"
    elif len(fleet.clusters) > 1 and fleet.decided:
        text = f"{name} keeps its placement. {text}"
    elif cluster.name:
        text = f"{name}: {text}"
    stop = cluster.stop
    fields = {"reason": stop.reason, "lost": stop.lost, "hot": stop.hot, "today": cluster.today.overload}
    return said("stopped", text, cluster=cluster.name, **fields)


def _clusters(study: Study, fleet: Consolidation) -> Iterator[Said]:
    """Those that are worst off first. The rest are only counted."""
    not_emptied = set(fleet.not_emptied)

    def rank(cluster: Cluster) -> tuple[bool, bool, float, bool]:
        kept = cluster.released is None
        drained = not not_emptied.isdisjoint(cluster.hosts)
        return drained, kept, cluster.today.overload if kept else 0, bool(cluster.stranded)

    clusters = sorted(fleet.clusters, key=rank, reverse=True)
    for cluster in clusters[:CLUSTERS_NAMED]:
        yield _cluster(study, fleet, cluster)
    if rest := clusters[CLUSTERS_NAMED:]:
        reasons = Counter(cluster.stop.reason for cluster in rest)
        tally = listed(f"{REASONS[reason]} in {count:,}" for reason, count in reasons.most_common())
        text = f"In {counted(len(rest), 'more cluster')}, what stopped the next host is {tally}."
        if fleet.decided and (kept := [cluster for cluster in rest if not cluster.released]):
            over = sum(cluster.today.overload > fleet.budget for cluster in kept)
            text += f" Of these, {len(kept):,} stay as they are, {over:,} of them over the budget."
        yield said("more-clusters", f"{text} `cara-audit report` has a row for each.", reasons=dict(reasons))


def _released(study: Study, fleet: Consolidation) -> str:
    moves = f"{fleet.plan.vms_moved:,} of {counted(study.vms, 'VM')}"
    if not fleet.freed:
        return f"RELEASED: no host was found that can be switched off, and the plan moves {moves}."
    return (
        f"RELEASED: {len(fleet.freed):,} of {counted(len(fleet.hosts), 'host')} can be switched off: "
        f"{some(sorted(fleet.freed), HOSTS_NAMED)}. That moves {moves}."
    )


def _not_released(fleet: Consolidation) -> str:
    within = f"within a budget of {budget(fleet)}"
    if not fleet.decided and not fleet.waiting:
        return f"NOT DECIDED: there is nothing to test {within}."
    if not fleet.decided:
        return (
            f"NOT DECIDED: plans that free up to {sum(one.most_freed for one in fleet.clusters):,} of "
            f"{counted(len(fleet.hosts), 'host')} {within} are committed, and await Certification."
        )
    why = f", because {OUTCOMES['recovered']}" if fleet.outcome == "recovered" else ""
    uncertified = f"no host is certified to be switched off {within}{why}"
    if fleet.necessary:  # only in format 3
        return f"{NECESSARY}: the moves are untested, and {uncertified}."
    if why or fleet.freed:
        return f"KEPT: {uncertified}."
    return f"KEPT: today's placement stays, and no host was found that can be switched off {within}."


def headline(study: Study, fleet: Consolidation) -> Said:
    text = _released(study, fleet) if fleet.released else _not_released(fleet)
    if hosts := fleet.not_emptied:
        text += f" {some(hosts, HOSTS_NAMED)} cannot be emptied: no plan that does so passed the test."
    code = "released" if fleet.released else "necessary" if fleet.necessary else "kept"
    fields = {"freed": fleet.freed, "moved": fleet.plan.vms_moved, "not_emptied": hosts}
    return said(code if fleet.decided else "undecided", text, outcome=fleet.outcome, **fields)


def _withstood(study: Study, fleet: Consolidation, clusters: Sequence[Cluster]) -> Said:
    """`clusters` are those with a release."""
    rungs = [rung for cluster in clusters if (rung := cluster.released)]
    overload = max(rung.overload or 0 for rung in rungs)
    reserve = min(cluster.reserve for cluster in clusters)
    losses = (loss for rung in rungs if (loss := rung.worst_loss))
    worst = max(losses, key=lambda loss: loss.overload, default=None)
    who = "The rest"
    if len(clusters) < len(fleet.clusters):
        who = f"Where a plan is released, in {len(clusters):,} of {len(fleet.clusters):,} clusters, the rest"
    most = "at most " if overload and len(clusters) > 1 else ""
    seen = f"{most}{percent(overload)} of the time {_all_up(reserve)}"
    if worst and worst.overload:
        seen += f", and {percent(worst.overload)} after the worst loss, of {some(worst.lost)}"
    elif worst:
        seen += ", and never after a loss"
    length = extent(study, study.scenes["certification"])
    even = f", even with {any_loss(fleet)} lost." if fleet.losses else ". No loss of a host was tested."
    text = (
        f"{who} stay within the budget{_growth(fleet)}{even} The budget lets hosts be overloaded "
        f"{budget(fleet)} of the time. In the test's {length}, they were overloaded {seen}."
    )
    after_loss = worst.overload if worst else None
    return said("within-budget", text, overload=overload, reserve=reserve, after_loss=after_loss)


def opening(study: Study, fleet: Consolidation) -> Iterator[Said]:
    """What follows the headline."""
    if released := [cluster for cluster in fleet.clusters if cluster.released]:
        yield _withstood(study, fleet, released)
    if fleet.outcome != "recovered":
        yield from _clusters(study, fleet)


def limits(fleet: Consolidation) -> Iterator[Said]:
    """What the claim leaves out."""
    if vms := [vm for cluster in fleet.clusters for vm in cluster.oversize]:
        hosts = [host for cluster in fleet.clusters for host in cluster.aside]
        text = f"Outside the claim, as too large for any host even alone: {some(vms, HOSTS_NAMED)}."
        if hosts:
            text += f" Neither the overload of {some(hosts)} nor such a VM's load after a restart is counted."
        yield said("oversize", text, vms=vms, hosts=hosts)
    if down := [vm for cluster in fleet.clusters for vm in cluster.down]:
        text = f"These VMs stay down if their host is lost, since no other is allowed to them: {some(down)}."
        yield said("down", text, vms=down)


def promise(study: Study, fleet: Consolidation) -> Said:
    """What a release certifies, and what it only observes."""
    claim = f"the hosts left in use average under {budget(fleet)} of the time overloaded{_growth(fleet)}"
    if fleet.losses:
        claim += f", with all up and with {any_loss(fleet)} lost"
        claim += " and its VMs restarted as `cara-audit moves --lost HOST` prints"
    if len(fleet.clusters) > 1:
        claim = f"in each cluster whose plan is released, {claim}"
    if fleet.waiting:
        return said("would-certify", f"The test would certify that {claim}. Move no VM until it has.")
    observed = [f"no host is over {fleet.hot} times the budget, unless it is as bad today"]
    if study.kind == "history":
        observed.insert(0, "overload stayed under half the budget")
    if fleet.rules and fleet.rules.memory_use:
        observed.append("no host ran out of memory")
    text = (
        f"Certified: {claim}. That covers neither {'more ' if fleet.growth else ''}growth nor a burst too "
        f"rare to show in the test. Only observed: {'; '.join(observed)}."
    )
    return said("certified", text, budget=fleet.budget, losses=fleet.losses, growth=fleet.growth)


def remedies(fleet: Consolidation) -> Iterator[Said]:
    """Only where more evidence would do. Nothing here may trade safety for hosts."""
    failures = (rung.failure for cluster in fleet.clusters if (rung := cluster.failed))
    if any(one and one.failed == ("bet",) and one.overload <= fleet.budget / 2 for one in failures):
        text = "A longer test may free more. Run it on later loads: a second test on these has no guarantee."
        yield said("longer-test", text)
