"""What the auditor's own files showed."""

from collections.abc import Iterator

from cara_audit.account.phrases import Said, figure, percent, said
from cara_audit.compared import ClusterSince, Compared, Distance, Retest, Since
from cara_audit.words import counted, listed, quoted, some

NAMED = 5  # clusters
FAR = 0.05  # two records of one period that differ by more than this share of the load


def _distance(distance: Distance) -> str:
    if not distance.differing:
        return "Your loads of that period are the ledger's."
    text = (
        f"{percent(distance.differing)} of your loads of that period differ from the ledger's, in all by "
        f"{percent(distance.absolute)} of the total"
    )
    if distance.worst_vm is not None:
        text += f", and most of all those of {quoted(distance.worst_vm)}"
    if distance.total_ratio is not None:
        text += f". Your total is {figure(distance.total_ratio)} times its"
    return f"{text}."


def _retest(retest: Retest) -> str:
    if not retest.tested:
        return f"The ledger tested nothing, so there is no test to run again. {_distance(retest.distance)}"
    found = "it releases" if retest.outcome == "released" else "nothing is released"
    if retest.hosts is not None:
        found += f" the rung on {counted(retest.hosts, 'host')}"
    decision = "the same decision" if retest.same else "ANOTHER DECISION"
    return (
        f"On your own loads, Certification gives {decision}: {found}. Hosts are overloaded "
        f"{percent(retest.before)} of the time with the old placement, and {percent(retest.after)} with what "
        f"the ledger decided. {_distance(retest.distance)}"
    )


def _since(since: Since) -> str:
    beside = f"{percent(since.before)} with the old placement"
    if since.budget is not None:
        beside = f"a budget of {percent(since.budget, 6)}, and {beside}"
    text = (
        f"In the {counted(since.steps, 'step')} since the ledger's end, your loads overload hosts "
        f"{percent(since.after)} of the time with what it decided, against {beside}. That is only observed."
    )
    if since.worst_host is None:
        return text
    host, share = since.worst_host
    return f"{text} The worst host is {quoted(host)}, at {percent(share)}."


def _past_budget(cluster: ClusterSince, budget: float) -> str:
    where = f"in cluster {quoted(cluster.name)}, " if cluster.name else ""
    if cluster.after > budget:
        return f"{where}hosts were overloaded {percent(cluster.after)} of the time"
    if cluster.after_loss and cluster.after_loss > budget:
        share = percent(cluster.after_loss)
        return f"{where}with {some(cluster.lost)} lost, hosts would have been overloaded {share} of the time"
    return f"{where}a host has too little for the memory in use, with all up or after a loss"


def over_budget(since: Since) -> Said:
    budget = since.budget or 0
    over = sorted((cluster for cluster in since.clusters if cluster.over), key=lambda one: -one.after)
    told = [_past_budget(cluster, budget) for cluster in over[:NAMED]]
    if len(over) > NAMED:
        told.append(f"and it is over in {counted(len(over) - NAMED, 'more cluster')}")
    text = (
        f"OVER BUDGET: the ledger holds, but by your own loads the release has since passed its budget of "
        f"{percent(budget, 6)}: {'; '.join(told)}."
    )
    return said("since-over-budget", text, clusters=[cluster.name for cluster in over])


def own_findings(own: Compared) -> Iterator[Said]:
    for check in dict.fromkeys([*own.compared, *own.not_compared]):
        compared = listed(own.compared.get(check, ())) or "nothing"
        passed_over = listed(own.not_compared.get(check, ()))
        rest = f" Not compared: {passed_over}." if passed_over else ""
        yield said("own-compared", f"Your --{check} file was compared on {compared}.{rest}", check=check)
    if own.loads is None:
        return
    if retest := own.loads.certification:
        yield said("own-retest", _retest(retest), same=retest.same)
        if retest.stand_ins:
            yield said("own-stand-ins", " ".join(_stand_ins(dict(retest.stand_ins))))
    if since := own.loads.since:
        yield said("own-since", _since(since), over=since.over)


def _stand_ins(ratios: dict[str, float | None]) -> Iterator[str]:
    real = {vm: ratio for vm, ratio in ratios.items() if ratio is not None}
    if real:
        vms = sorted(real, key=lambda vm: -real[vm])
        most = real[vms[0]]
        yield f"Your loads replaced the stand-ins of {some(vms)}, and are up to {most:.2f} times those."
    if lacking := [vm for vm in ratios if vm not in real]:
        yield f"The stand-ins of {some(lacking)} were kept, since your file lacks those loads too."


def _vms(shares: tuple[tuple[str, float], ...], whose: str) -> str:
    heaviest = [name for name, _ in sorted(shares, key=lambda pair: -pair[1])]
    total = percent(sum(share for _, share in shares))
    return f"{counted(len(shares), 'VM')} with {total} of {whose} load ({some(heaviest)})"


def _retest_warnings(retest: Retest, necessary: bool) -> Iterator[Said]:
    for what, apart in (("loads", retest.distance), ("figures of memory in use", retest.memory)):
        if apart and apart.absolute > FAR:
            text = (
                f"The ledger's Certification {what} are not yours: they differ by {percent(apart.absolute)} "
                "of the total. Its figures are of other loads, even where the decision is the same."
            )
            yield said("own-far", text, distance=apart.absolute)
    # No test holds necessary moves back, so loads with their peaks cut off would fail no check.
    if necessary and retest.distance.differing and retest.after > retest.before:
        text = "On your loads of Certification, hosts overload more often after the moves than today."
        yield said("own-worse", text, today=retest.before, after=retest.after)


def own_warnings(own: Compared, necessary: bool) -> Iterator[Said]:
    """`necessary` is whether the ledger gives moves that no test decides."""
    for subject in own.trusted:
        yield said("own-trusted", f"Not settled by your files: {subject}.", subject=subject)
    if (loads := own.loads) is None:
        return
    if loads.certification is None:
        when = " (stamped from {} to {})".format(*loads.period) if loads.period else ""
        text = f"Your loads do not cover Certification{when}, so its loads are still the signer's word."
        yield said("own-uncovered", text)
    else:
        yield from _retest_warnings(loads.certification, necessary)
    if loads.since and loads.since.over and loads.since.budget is None:
        text = "Since the ledger's end, your loads overload hosts more often than with the old placement."
        yield said("own-over", text)
    if loads.gone:
        yield said("own-gone", f"Your loads end early for {_vms(loads.gone, 'the recorded')}.")
    if loads.added:
        yield said("own-added", f"In your loads but not in the ledger: {_vms(loads.added, 'your')}.")
