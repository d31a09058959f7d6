"""A consolidation in words: what the hosts that stay withstand, and what stopped the next from going."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice

from cara_audit.account.phrases import Said, duration, percent, said
from cara_audit.facts.consolidation import Cluster, Consolidation, Rung, worst_loss
from cara_audit.facts.study import Study
from cara_audit.words import counted, listed, quoted, some

HOSTS_NAMED = 12
CLUSTERS_NAMED = 3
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
    return "with all hosts up" + (f" and {percent(reserve)} more load" if reserve else "")


def failure(rung: Rung, cluster: Cluster, fleet: Consolidation, sized: bool = True) -> str:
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
    where = f"on {counted(rung.hosts, 'host')}" * sized + _growth(fleet)
    return ", ".join(filter(None, (where.strip(), condition, "; ".join(reasons))))


def _in_the_way(fleet: Consolidation, cluster: Cluster) -> Iterator[str]:
    """The rules that may be the true cause of a stop."""
    if cluster.closed:
        yield f"Closed, and so of no help: {some(cluster.closed)}."
    if cluster.stop.reason == "rule" and fleet.rules and (today := fleet.today):
        for rule in fleet.rules.named:
            if rule.kind == "pinned" and (vms := [vm for vm in rule.vms if today[vm] in cluster.hosts]):
                yield f"Pinned ({quoted(rule.label)}): {some(vms)}."


def _way(fleet: Consolidation, cluster: Cluster) -> str:
    """What the search found no way to do, to the end of its sentence, and what may have kept it from that."""
    stop = cluster.stop
    lost = f" with {some(stop.lost)} lost" if stop.lost else ""
    way = {
        "load": f"carry the {'grown ' * bool(fleet.growth)}load{lost}",
        "memory": f"hold the memory in use{lost}",
        "limit": "fit the VMs on the hosts that are left",
        "failover": f"restart every VM{lost or ' with a host lost'}",
        "moves": "do with so few moves",
        "candidate": "restart the candidate's VMs after a loss",
    }.get(stop.reason, "keep every rule")
    return " ".join([f"{way}.", *islice(_in_the_way(fleet, cluster), _RULES_NAMED)])


def _demands(fleet: Consolidation) -> str:
    """What `least` rests on."""
    lost = "two hosts" if fleet.rules and fleet.rules.pairs else "a host"
    return f"the limits and rules with {lost} lost" if fleet.losses else "the limits and rules"


def _fewer(fleet: Consolidation, cluster: Cluster) -> str:
    """Only `least` proves that something cannot be done."""
    if cluster.too_few:
        return f"{counted(cluster.usable, 'host')} cannot keep {_demands(fleet)}."
    if (least := cluster.least or 0) < 2:
        return ""
    these = "these " * (least == cluster.after.hosts)
    return f"Fewer than {these}{least:,} hosts cannot keep {_demands(fleet)}."


def no_plan(fleet: Consolidation, cluster: Cluster) -> str:
    """Why a cluster has nothing to test."""
    return _fewer(fleet, cluster) if cluster.too_few else f"No way was found to {_way(fleet, cluster)}"


def totals(cluster: Cluster) -> str:
    return listed(
        f"{percent(one.share)} of the {one.limit} ({one.held} of {one.most})" for one in cluster.today.totals
    )


def _stop(study: Study, fleet: Consolidation, cluster: Cluster) -> str:
    stop = cluster.stop
    if stop.reason == "hosts":
        return "The last host cannot go."
    cause = stop.limit or REASONS[stop.reason]
    if stop.limit and len(cause.split()) > 2:  # the signer's name for it must not read as our sentence
        cause = quoted(cause)
    if rung := cluster.failed:
        cheaper = bool(cluster.released and "cost" in fleet.units)  # it may well have more hosts
        what = f"a cheaper set of {counted(rung.hosts, 'host')}" if cheaper else "the next host"
        return f"What stopped {what} is {cause}: {failure(rung, cluster, fleet, sized=not cheaper)}."
    left = len(cluster.hosts) - cluster.most_freed
    if stop.reason == "kept" and (cluster.least or 0) >= left:  # The reason alone is the signer's word.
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
    detail = f"no way was found to {_way(fleet, cluster)}"
    if stop.reason == "moves":
        detail = f"at most {counted(study.settings.max_moves or 0, 'VM')} may move."
    host = "" if stop.host is None else f", {quoted(stop.host)},"
    return f"What stopped the next host{host} is {cause}: {detail}"


def _as_it_is(cluster: Cluster) -> str:
    today = cluster.today
    busiest = f" (most of all {quoted(today.busiest)})" if today.overload else ""
    figures = [
        f"the hosts are overloaded {percent(today.overload)} of the time{busiest}",
        f"load peaks at {percent(today.peak)} of what they may carry",
    ]
    if today.totals:
        figures.append(f"VMs take {totals(cluster)}")
    text = f"As placed today, {listed(figures)}."
    if cluster.stranded and not cluster.closed:  # else it may be only that the others take no VM
        text += f" Failover is lacking: no way was found to restart the VMs of {some(cluster.stranded)}."
    return text


def stopped(study: Study, fleet: Consolidation, cluster: Cluster) -> str:
    """What kept a cluster's next host from going and, if none of its plans passed, how it stands."""
    if cluster.short and fleet.enough is False:
        return "Its hosts are not enough."
    parts = [_stop(study, fleet, cluster), _fewer(fleet, cluster)]
    if fleet.decided and not cluster.released:
        parts.append(_as_it_is(cluster))
    return " ".join(filter(None, parts))


def _cluster(study: Study, fleet: Consolidation, cluster: Cluster) -> Said:
    name = f"Cluster {quoted(cluster.name)}" if cluster.name else "The unnamed cluster"
    rung = cluster.released
    text = stopped(study, fleet, cluster)
    if len(fleet.clusters) > 1 and rung and not rung.idle:
        text = f"{name} frees {len(rung.freed):,} of {counted(len(cluster.hosts), 'host')}. {text}"
    elif len(fleet.clusters) > 1 and fleet.decided:
        text = f"{name} keeps its placement. {text}"
    elif cluster.name:
        text = f"{name}: {text}"
    stop = cluster.stop
    fields = {"reason": stop.reason, "lost": stop.lost, "hot": stop.hot, "today": cluster.today.overload}
    return said("stopped", text, cluster=cluster.name, least=cluster.least, **fields)


def stops(study: Study, fleet: Consolidation) -> Iterator[Said]:
    """Those that are worst off first. The rest are only counted."""

    def rank(cluster: Cluster) -> tuple[bool, float, bool]:
        kept = not cluster.enough
        return kept, cluster.today.overload if kept else 0, bool(cluster.stranded)

    told = {cluster.name for cluster in fleet.short}
    clusters = sorted((one for one in fleet.clusters if one.name not in told), key=rank, reverse=True)
    named = len(clusters)
    if named > CLUSTERS_NAMED:  # then only those with no plan that passed are news
        named = sum(not cluster.enough for cluster in clusters[:CLUSTERS_NAMED])
    for cluster in clusters[:named]:
        yield _cluster(study, fleet, cluster)
    if rest := clusters[named:]:
        reasons = Counter(cluster.stop.reason for cluster in rest)
        tally = listed(f"{REASONS[reason]} in {count:,}" for reason, count in reasons.most_common())
        more = "more " * (len(rest) < len(fleet.clusters))
        text = f"In {counted(len(rest), f'{more}cluster')}, what stopped the next host is {tally}."
        if proved := sum(cluster.after.hosts <= (cluster.least or -1) for cluster in rest):
            text += f" In {proved:,} of them, fewer hosts cannot keep {_demands(fleet)}."
        if fleet.decided and (kept := [cluster for cluster in rest if not cluster.enough]):
            over = sum(cluster.today.overload > fleet.budget for cluster in kept)
            text += f" {len(kept):,} have no plan that passed, and {over:,} of those are over the budget."
        yield said("more-clusters", f"{text} `cara-audit report` has a row for each.", reasons=dict(reasons))


def withstood(study: Study, fleet: Consolidation, clusters: Sequence[Cluster]) -> Said:
    """`clusters` are those with a plan that passed."""
    rungs = [rung for cluster in clusters if (rung := cluster.released)]
    overload = max(rung.overload or 0 for rung in rungs)
    reserve = min(cluster.reserve for cluster in clusters)
    worst = worst_loss(one for rung in rungs for one in rung.conditions)
    who = "The rest" if fleet.freed else "The hosts"
    if len(clusters) < sum(not cluster.empty for cluster in fleet.clusters):
        who = f"In the {len(clusters):,} of {len(fleet.clusters):,} clusters that passed, {who.lower()}"
    most = "at most " if overload and len(clusters) > 1 else ""
    seen = f"{most}{percent(overload)} {_all_up(reserve)}"
    if worst:
        loss = f"the worst loss, of {some(worst.lost)}" if worst.overload else "any loss"
        seen += f", and {percent(worst.overload)} after {loss}, with restarts as planned"
    length = duration(study, study.scenes["certification"] * study.horizon)
    even = f", even with {any_loss(fleet)} lost." if fleet.losses else ". No loss of a host was tested."
    text = (
        f"{who} stay within the budget{_growth(fleet)}{even} The budget is {budget(fleet)} of the time "
        f"overloaded, on average. A test on {length} saw {seen}. Rarer bursts are not covered."
    )
    after_loss = worst.overload if worst else None
    return said("within-budget", text, overload=overload, reserve=reserve, after_loss=after_loss)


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
    if not fleet.decided:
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
    return said("certified", text, budget=fleet.budget, losses=fleet.losses, growth=fleet.growth, detail=True)


def remedies(fleet: Consolidation) -> Iterator[Said]:
    """Only where more evidence would do. Nothing here may trade safety for hosts."""
    failures = (rung.failure for cluster in fleet.clusters if (rung := cluster.failed))
    if any(one and one.failed == ("bet",) and one.overload <= fleet.budget / 2 for one in failures):
        text = "A longer test may free more. Run it on later loads: a second test on these has no guarantee."
        yield said("longer-test", text)
