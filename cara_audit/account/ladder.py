"""A consolidation in words: which hosts can go, at what overload, and what stopped the next."""

from collections.abc import Iterator

from cara_audit.account.figures import percent
from cara_audit.account.glossary import OUTCOMES
from cara_audit.account.periods import extent
from cara_audit.account.said import Said, said
from cara_audit.facts.fleet import Consolidation, Rung
from cara_audit.facts.study import Study
from cara_audit.words import counted, quoted, some

HOSTS_NAMED = 12
_LARGER = "a larger --budget"


def budget(fleet: Consolidation) -> str:
    return percent(fleet.budget, 6)


def failure(rung: Rung, fleet: Consolidation) -> str:
    """Why a rung failed, as a clause."""
    overloaded = f"hosts were overloaded {percent(rung.overload or 0)} of the time"
    reasons = []
    if (rung.overload or 0) > fleet.budget:
        reasons.append(f"{overloaded}, over the budget")
    elif "bet" in rung.failed:
        reasons.append(f"{overloaded}, too near the budget for so short a test")
    elif "blocks" in rung.failed:
        reasons.append(f"{overloaded}, and not steadily under half the budget")
    if rung.hot:
        reasons.append(f"overload was more than {fleet.hot} times the budget on {some(rung.hot)}")
    return "; ".join(reasons)


def _unfit_start(study: Study, fleet: Consolidation) -> tuple[str, str] | None:
    """The reason and the remedy, if the placement falls short before any further host is emptied."""
    if fleet.rungs:
        return None
    if fleet.stop == "failover" and fleet.stranded:
        return (
            f"failover: there is already no room to lose {some(fleet.stranded)}",
            "that room, or --no-failover",
        )
    share = fleet.periods["search"].overload
    reserve = study.kind == "history"
    if fleet.stop != "load" or share <= fleet.budget / (2 if reserve else 1):
        return None
    reason = (
        f"load: hosts are already overloaded {percent(share)} of the time, over "
        f"{'half ' if reserve else ''}the budget, and most of all {quoted(fleet.busiest)}"
    )
    return reason, f"less load on {quoted(fleet.busiest)}"


def _stop(study: Study, fleet: Consolidation) -> tuple[str, str]:
    """What stopped the next host from going, the test or else the search; and its remedy, if it has one."""
    which = "the next host" if fleet.rungs and fleet.rungs[0].result != "failed" else "the first host"
    if failed := next((rung for rung in fleet.rungs if rung.result == "failed"), None):
        clear = failed.hot or (failed.overload or 0) > fleet.budget / 2
        reason = f"load: in the test on {counted(failed.hosts, 'host')}, {failure(failed, fleet)}"
        return f"What stopped {which} is {reason}.", _LARGER if clear else f"a longer test, or {_LARGER}"
    if fleet.stop == "hosts":
        return "The last host in use cannot go.", ""
    if fleet.stop == "candidate":
        return "Only the candidate was asked for, so no other host was tried.", ""
    if unfit := _unfit_start(study, fleet):
        return f"What stopped it is {unfit[0]}.", unfit[1]
    if fleet.stop_host is not None:
        which += f", {quoted(fleet.stop_host)},"
    limit = fleet.stop_limit
    reason, remedy = {
        "load": (
            "load: the other hosts would have too little headroom for the loads that were learnt from",
            _LARGER,
        ),
        "limit": (f"{limit}: the other hosts have too little free", f"--overcommit, if {limit} allows it"),
        "failover": ("failover: there would be no room left to lose a host", "--no-failover"),
        "rule": ("a rule: no way was found to empty it that keeps them all", "fewer rules"),
        "moves": (f"the limit on moves, which is {study.settings.max_moves or 0:,}", "a larger --max-moves"),
    }[fleet.stop]
    return f"What stopped {which} is {reason}.", remedy


def _reason(fleet: Consolidation) -> str:
    return "test" if any(rung.result == "failed" for rung in fleet.rungs) else fleet.stop


def _released(study: Study, fleet: Consolidation) -> Iterator[Said]:
    text = (
        f"RELEASED: {len(fleet.freed):,} of {counted(len(fleet.hosts), 'host')} can be switched off: "
        f"{some(sorted(fleet.freed), HOSTS_NAMED)}. That moves {fleet.plan.vms_moved:,} of "
        f"{counted(study.vms, 'VM')}."
    )
    yield said("released", text, freed=fleet.freed, moved=fleet.plan.vms_moved)
    test = fleet.periods["certification"]
    today = (test.today or test.baseline)["R"]
    text = (
        f"In the test (Certification, {extent(study, study.scenes['certification'])}), the hosts in use were "
        f"overloaded {percent(today)} of the time today and {percent(test.overload)} after the moves, "
        f"against a budget of {budget(fleet)}."
    )
    yield said("within-budget", text, today=today, after=test.overload)
    yield said("stopped", _stop(study, fleet)[0], reason=_reason(fleet))


def _not_released(fleet: Consolidation) -> str:
    within = f"within a budget of {budget(fleet)}"
    if not fleet.cell.decided and not fleet.rungs:
        return f"NOT DECIDED: there is nothing to test {within}."
    if not fleet.cell.decided:
        return (
            f"NOT DECIDED: a ladder of {counted(len(fleet.rungs), 'placement')} on ever fewer hosts is "
            f"committed, and awaits Certification. It frees up to {len(fleet.rungs[-1].freed):,} of "
            f"{counted(len(fleet.hosts), 'host')}, {within}."
        )
    uncertified = f"no host is certified to be switched off {within}"
    if fleet.cell.outcome == "recovered":
        return f"KEPT: {uncertified}, because {OUTCOMES['recovered']}."
    if fleet.incumbent.moves or fleet.drained:
        return f"KEPT: only the necessary moves are to be made, and {uncertified}."
    return f"KEPT: today's placement stays, and no host was found that can be switched off {within}."


def opening(study: Study, fleet: Consolidation) -> list[Said]:
    """A release has three sentences. Any other outcome has one, with its reason."""
    if fleet.released:
        return list(_released(study, fleet))
    text = _not_released(fleet)
    if fleet.cell.outcome != "recovered":
        text += f" {_stop(study, fleet)[0]}"
    code = "kept" if fleet.cell.decided else "undecided"
    return [said(code, text, outcome=fleet.cell.outcome, reason=_reason(fleet))]


def promise(study: Study, fleet: Consolidation) -> Said:
    """What a release certifies, and what it only observes."""
    claim = f"the hosts left in use average under {budget(fleet)} of the time overloaded"
    if fleet.waiting:
        return said("would-certify", f"The test would certify that {claim}. Move no VM until it has.")
    observed = f"no host is over {fleet.hot} times the budget, unless it is as bad today"
    if reserve := study.kind == "history":
        observed = f"half the budget was left as a reserve for drift, and {observed}"
    text = (
        f"Certified: {claim}. That covers neither growth nor a burst too rare to show in the test. "
        f"Only observed: {observed}."
    )
    return said("certified", text, budget=fleet.budget, reserve=reserve)


def remedies(study: Study, fleet: Consolidation) -> Iterator[Said]:
    if remedy := _stop(study, fleet)[1]:
        again = " Try that on later loads: a second test on these has no guarantee." if fleet.tested else ""
        yield said("more-hosts", f"More hosts may go with {remedy}.{again}", reason=_reason(fleet))
