"""A consolidation in words: which hosts can go, at what overload, and what stopped the next."""

from collections.abc import Iterator

from cara_audit.account.figures import percent
from cara_audit.account.glossary import OUTCOMES
from cara_audit.account.periods import extent
from cara_audit.verify.account.case import Case, Rung
from cara_audit.verify.decision.rungs import HOT
from cara_audit.verify.record.entries import Ladder
from cara_audit.words import counted, quoted, some

HOSTS_NAMED = 12
_STOPS = {
    "load": "load: the other hosts would have too little headroom for the loads that were learnt from",
    "limit": "{limit}: the other hosts have too little free",
    "failover": "failover: there would be no room left to lose a host",
    "rule": "a rule: no way was found to empty it that keeps them all",
    "moves": "the limit on moves, which is {moves:,}",
}
_REMEDIES = {
    "load": "a larger --budget",
    "limit": "--overcommit, if {limit} allows it",
    "failover": "--no-failover",
    "rule": "fewer rules",
    "moves": "a larger --max-moves",
}


def budget(ladder: Ladder) -> str:
    return percent(ladder.budget, 6)


def _filled(text: str, case: Case, ladder: Ladder) -> str:
    limits = case.source.inventory.limits if case.source.inventory else ()
    limit = "" if ladder.stop.limit is None else limits[ladder.stop.limit].name
    return text.format(limit=limit, moves=case.settings.max_moves)


def failure(rung: Rung, ladder: Ladder) -> str:
    """Why a rung failed, as a clause."""
    share = percent(rung.overload or 0)
    overloaded = f"hosts were overloaded {share} of the time"
    reasons = []
    if (rung.overload or 0) > ladder.budget:
        reasons.append(f"{overloaded}, over the budget")
    elif "bet" in rung.failed:
        reasons.append(f"{overloaded}, too near the budget for so short a test")
    elif "blocks" in rung.failed:
        reasons.append(f"{overloaded}, and not steadily under half the budget")
    if rung.hot:
        reasons.append(f"overload was more than {HOT} times the budget on {some(rung.hot)}")
    return "; ".join(reasons)


def _unfit_start(case: Case, ladder: Ladder) -> tuple[str, str] | None:
    """The reason and the remedy, if the placement falls short before any further host is emptied."""
    if ladder.rungs:
        return None
    action = case.fleet.standing.action
    if ladder.stop.reason == "failover" and (hosts := case.stranded(action)):
        return f"failover: there is already no room to lose {some(hosts)}", "that room, or --no-failover"
    share = case.overload(action, "search")
    reserve = case.source.kind == "history"
    if ladder.stop.reason != "load" or share <= ladder.budget / (2 if reserve else 1):
        return None
    replay = case.replay(action, "search")
    worst = quoted(case.fleet.hosts[max(sorted(set(action)), key=replay.share)])
    reason = (
        f"load: hosts are already overloaded {percent(share)} of the time, over "
        f"{'half ' if reserve else ''}the budget, and most of all {worst}"
    )
    return reason, f"less load on {worst}"


def stop(case: Case, ladder: Ladder) -> str:
    """What stopped the next host from going: the test, or else the search."""
    rungs = case.rungs()
    which = "the next host" if rungs and rungs[0].result != "failed" else "the first host"
    if failed := next((rung for rung in rungs if rung.result == "failed"), None):
        used = counted(failed.hosts, "host")
        return f"What stopped {which} is load: in the test on {used}, {failure(failed, ladder)}."
    if ladder.stop.reason == "hosts":
        return "The last host in use cannot go."
    if ladder.stop.reason == "candidate":
        return "Only the candidate was asked for, so no other host was tried."
    if unfit := _unfit_start(case, ladder):
        return f"What stopped it is {unfit[0]}."
    if ladder.stop.host is not None:
        which += f", {quoted(case.fleet.hosts[ladder.stop.host])},"
    return f"What stopped {which} is {_filled(_STOPS[ladder.stop.reason], case, ladder)}."


def _released(case: Case, ladder: Ladder) -> Iterator[str]:
    fleet = case.fleet
    plan = fleet.standing
    yield (
        f"RELEASED: {len(fleet.freed):,} of {counted(len(fleet.hosts), 'host')} can be switched off: "
        f"{some(sorted(fleet.freed), HOSTS_NAMED)}. That moves {plan.vms_moved:,} of "
        f"{counted(len(plan.action), 'VM')}."
    )
    today = percent(case.overload(case.today or plan.action, "certification"))
    after = percent(case.overload(plan.action, "certification"))
    yield (
        f"In the test (Certification, {extent(case.source, case.settings.certification_scenes)}), the hosts "
        f"in use were overloaded {today} of the time today and {after} after the moves, against a budget of "
        f"{budget(ladder)}."
    )


def _kept(case: Case, ladder: Ladder) -> str:
    off = f"be switched off within a budget of {budget(ladder)}"
    if case.cell.outcome == "recovered":
        return f"KEPT: no host is certified to {off}, because {OUTCOMES['recovered']}."
    if case.fleet.incumbent.moves or case.fleet.drained:
        return f"KEPT: only the necessary moves are to be made, and no host is certified to {off}."
    return f"KEPT: today's placement stays, and no host was found that can {off}."


def _waiting(case: Case, ladder: Ladder) -> str:
    if not ladder.rungs:
        return f"NOT DECIDED: there is nothing to test within a budget of {budget(ladder)}."
    return (
        f"NOT DECIDED: a ladder of {counted(len(ladder.rungs), 'placement')} on ever fewer hosts is "
        f"committed, and awaits Certification. It frees up to {len(ladder.rungs[-1].freed):,} of "
        f"{counted(len(case.fleet.hosts), 'host')}, within a budget of {budget(ladder)}."
    )


def opening(case: Case, ladder: Ladder) -> list[str]:
    """A release has three sentences. Any other outcome has one, with its reason."""
    if case.released:
        return [*_released(case, ladder), stop(case, ladder)]
    if case.cell.outcome == "recovered":
        return [_kept(case, ladder)]
    decided = _kept(case, ladder) if case.cell.decision else _waiting(case, ladder)
    return [f"{decided} {stop(case, ladder)}"]


def promise(case: Case, ladder: Ladder) -> Iterator[str]:
    """What a release certifies, and what it only observes."""
    claim = f"the hosts left in use average under {budget(ladder)} of the time overloaded"
    if case.waiting:
        yield f"The test would certify that {claim}. Move no VM until it has."
        return
    observed = f"no host is over {HOT} times the budget, unless it is as bad today"
    if case.source.kind == "history":
        observed = f"half the budget was left as a reserve for drift, and {observed}"
    yield (
        f"Certified: {claim}. That covers neither growth nor a burst too rare to show in the test. "
        f"Only observed: {observed}."
    )


def _remedy(case: Case, ladder: Ladder) -> str:
    failed = next((rung for rung in case.rungs() if rung.result == "failed"), None)
    if unfit := _unfit_start(case, ladder):
        return unfit[1]
    if failed is None:
        return _filled(_REMEDIES.get(ladder.stop.reason, ""), case, ladder)
    if failed.hot or (failed.overload or 0) > ladder.budget / 2:
        return _REMEDIES["load"]
    return f"a longer test, or {_REMEDIES['load']}"


def remedies(case: Case, ladder: Ladder) -> Iterator[str]:
    if remedy := _remedy(case, ladder):
        again = " Try that on later loads: a second test on these has no guarantee." if case.tested else ""
        yield f"More hosts may go with {remedy}.{again}"
