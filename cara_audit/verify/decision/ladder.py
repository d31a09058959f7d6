"""A consolidation: the rungs that were committed, the tests of each, and where testing stopped.

| Check | Holds if |
|---|---|
| `ladder` | the budget is the registered one, each rung frees what it says, and `stop` can be true |
| `rules`, `moves`, `failover` | each rung, tested or not, can be carried out |
| `plans` | each rung's bet is the one fitted on the Search bank |
| `wealth`, `blocks`, `hot` | each tested rung has the results of its three tests |
| `stopping` | the tested rungs are the committed ones, in order, up to the first that fails |
| `terminal` | the last rung that passed is released |
"""

from fractions import Fraction

from cara_audit.verify.decision import lattice
from cara_audit.verify.decision.audit import Audit, UnusableError, listed, named, need, present
from cara_audit.verify.decision.commitment import check_blocks, expect_rows
from cara_audit.verify.decision.plan import check_plan
from cara_audit.verify.decision.rules import Rulebook
from cara_audit.verify.decision.rungs import RungRule, overloads_of
from cara_audit.verify.record.entries import Commitment, Terminal
from cara_audit.verify.record.ladders import PooledCommit as Commit
from cara_audit.verify.record.ladders import PooledDecision as Decision
from cara_audit.verify.record.ladders import PooledLadder as Ladder
from cara_audit.verify.record.ladders import PooledRung as Rung
from cara_audit.verify.record.ladders import PooledTest as TestedRung
from cara_audit.words import quoted


def _rule(audit: Audit) -> RungRule:
    budget = present(audit.settings.budget, "settings.budget", "a budget")
    return RungRule(Fraction(budget), audit.scale, audit.release_rule.blocked)


def _rulebook(audit: Audit) -> Rulebook:
    return present(audit.rules, "source.inventory", "an inventory")


def _ladder(audit: Audit) -> Ladder:
    """The committed ladder, if its actions are fit to compute with."""
    ladder = present(audit.body(Commit).ladder, "commit.ladder", "a ladder")
    for index, rung in enumerate(ladder.rungs):
        audit.action(rung.action, f"commit.ladder.rungs[{index}].action")
    return ladder


def _check_freed(audit: Audit, rules: Rulebook, what: str, rung: Rung, freed_before: int) -> None:
    in_use = set(rung.action)
    kept_on = in_use.union(rules.inventory.kept)
    freed = tuple(host for host in range(len(rules.host_names)) if host not in kept_on)
    if occupied := sorted(in_use.intersection(rung.freed)):
        host = quoted(rules.host_names[occupied[0]])
        vm = quoted(rules.vm_names[rung.action.index(occupied[0])])
        audit.fail(f"{what}.freed", "hosts that hold no VM", f"{host}, which holds {vm}")
    else:
        audit.expect(f"{what}.freed", freed, rung.freed)
    if len(freed) <= freed_before:
        audit.fail(f"hosts freed by {what}", f"more than {freed_before}", len(freed))


def _check_rungs(audit: Audit, rules: Rulebook, ladder: Ladder) -> None:
    if (candidate := audit.given("candidate")) is not None:
        actions = tuple(rung.action for rung in ladder.rungs)
        audit.expect("actions of commit.ladder.rungs, which are the candidate", (candidate,), actions)
    freed_before = 0
    for index, rung in enumerate(ladder.rungs):
        what = f"commit.ladder.rungs[{index}]"
        with audit.checking("ladder", "commit"):
            _check_freed(audit, rules, what, rung, freed_before)
        freed_before = len(rung.freed)
        check_plan(audit, rules, what, rung.action, rung.moves, rung.restarts)
        if (rules.inventory.failover == "full") != (rung.restarts is not None):
            with audit.checking("failover", "commit"):
                expected = "a host for each VM" if (rules.inventory.failover == "full") else None
                audit.fail(f"{what}.restarts", expected, rung.restarts)


def _check_stop(audit: Audit, rules: Rulebook, ladder: Ladder) -> None:
    """The reason must be one that can apply. Only `replicate` shows that the heuristic stopped for it."""
    stop = ladder.stop
    in_use = set(ladder.rungs[-1].action if ladder.rungs else audit.incumbent)
    limits = len(rules.inventory.limits)
    applies = {
        "load": True,
        "limit": limits > 0,
        "failover": (rules.inventory.failover == "full"),
        "rule": True,
        "moves": rules.max_moves is not None,
        "hosts": len(in_use) == 1,
    }
    reasons = ["candidate"] if audit.source.candidate else [reason for reason in applies if applies[reason]]
    need(stop.reason in reasons, "commit.ladder.stop.reason", f"one of {', '.join(reasons)}", stop.reason)
    if stop.reason != "limit":
        audit.expect("commit.ladder.stop.limit", None, stop.limit)
    elif stop.limit not in range(limits):
        audit.fail("commit.ladder.stop.limit", f"a position below {limits}", stop.limit)
    if stop.host is not None and stop.host not in in_use:
        audit.fail("commit.ladder.stop.host", "a host that is still in use", stop.host)


def check_commit(audit: Audit, body: Commit) -> None:
    check_blocks(audit, body)
    with audit.checking("commitment", "commit"):
        forwarded = bool(present(body.ladder, "commit.ladder", "a ladder").rungs)
        commitment = Commitment.unrouted("forwarded" if forwarded else "empty")
        audit.expect("commit.policies", {"cara": commitment}, body.policies)
        audit.expect("commit.bank", f"{body.cell}/certification" if forwarded else None, body.bank)
        audit.expect("commit.scenes", audit.settings.certification_scenes, body.scenes)
        audit.expect("commit.actions", (audit.incumbent,), body.actions)
        expect_rows(audit, body, False)
    with audit.checking("ladder", "commit"):
        ladder = _ladder(audit)
        audit.expect("commit.ladder.budget", audit.settings.budget, ladder.budget)
        _check_rungs(audit, _rulebook(audit), ladder)
        _check_stop(audit, _rulebook(audit), ladder)


def _check_test(audit: Audit, body: Decision, index: int, rung: Rung, claim: TestedRung) -> TestedRung:
    """A rung's tests, from its recorded rows and hot hosts."""
    what = f"decision.rungs[{index}]"
    rows = audit.rows(body)[body.actions.index(rung.action)]
    ours = _rule(audit).test(rung, rows[:, 1], claim.hot)
    with audit.checking("wealth", "decision"):
        audit.expect(f"{what}.overloads", ours.overloads, claim.overloads)
        audit.expect(f"{what}.cell", ours.cell, claim.cell)
        audit.expect(f"{what}.bet_passes", ours.bet_passes, claim.bet_passes)
    with audit.checking("blocks", "decision"):
        audit.expect(f"{what}.block_gains", ours.block_gains, claim.block_gains)
        audit.expect(f"{what}.block_passes", ours.block_passes, claim.block_passes)
    audit.expect(f"{what}.passes", ours.passes, claim.passes)
    if not set(rung.action).issuperset(claim.hot):
        audit.fail(f"{what}.hot", "hosts that are in use", claim.hot)
    return ours


def _check_testing(audit: Audit, body: Decision, rungs: tuple[Rung, ...]) -> list[TestedRung]:
    """The tests of these rungs, which must go on up to the first that fails, and no further."""
    claims = present(body.rungs, "decision.rungs", "the tested rungs")
    need(len(claims) <= len(rungs), "tested rungs", f"at most {len(rungs)}", len(claims))
    tested = rungs[: len(claims)]
    actions = listed([audit.incumbent, *(rung.action for rung in tested)])
    if actions != body.actions:
        expected = f"the incumbent and the first {len(tested)} committed rungs"
        raise UnusableError("decision.actions", expected, "other actions")
    expect_rows(audit, body, bool(tested))
    tests = [_check_test(audit, body, index, rungs[index], claim) for index, claim in enumerate(claims)]
    failed = [index for index, test in enumerate(tests) if not test.passes]
    if failed and failed[0] + 1 < len(tests):
        audit.fail("tested rungs", f"{failed[0] + 1}, up to the first that fails", len(tests))
    if not failed and len(tests) < len(rungs):
        audit.fail("tested rungs", f"more than {len(tests)}, since none of those fails", len(tests))
    return tests


def _terminals(body: Decision, rungs: tuple[Rung, ...], tests: list[TestedRung]) -> dict[str, Terminal]:
    if body.recovered:
        return dict.fromkeys(("cara", "incumbent"), Terminal("recovered", 0, None))
    cara = Terminal("rejected" if rungs else "empty", 0, None)
    for rung, test in zip(rungs, tests, strict=False):
        if not test.passes:
            break
        cara = Terminal("released", body.actions.index(rung.action), None)
    return {"cara": cara, "incumbent": Terminal("incumbent", 0, None)}


def check_decision(audit: Audit, body: Decision) -> None:
    with audit.checking("stopping", "decision"):
        rungs = () if body.recovered else _ladder(audit).rungs
        tests = _check_testing(audit, body, rungs)
        with audit.checking("terminal", "decision"):
            audit.expect("decision.policies", _terminals(body, rungs, tests), body.policies)


def _check_plans(audit: Audit) -> None:
    rungs = _ladder(audit).rungs
    rule = _rule(audit)
    replayed = overloads_of(audit.record.loads["search"], (rung.action for rung in rungs), audit.scale)
    for index, (rung, overloads) in enumerate(zip(rungs, replayed, strict=True)):
        plan, _ = lattice.fit_plan(rule.gains(rung.action, overloads.by_scene))
        audit.expect(f"commit.ladder.rungs[{index}].plan", plan, rung.plan)


def _check_hot_hosts(audit: Audit, claims: tuple[TestedRung, ...]) -> None:
    bank = named(audit.record.loads, "certification", "banks")
    actions = [_rulebook(audit).placement, *(rung.action for rung in _ladder(audit).rungs)]
    today, *replayed = overloads_of(bank, actions[: 1 + len(claims)], audit.scale)
    for index, (claim, overloads) in enumerate(zip(claims, replayed, strict=False)):
        hot = _rule(audit).hot(overloads, today)
        if hot != claim.hot:
            audit.fail(f"decision.rungs[{index}].hot", list(hot), list(claim.hot))


def check_scenes(audit: Audit) -> None:
    """What the rows do not show: the Search bank, and each host's own count."""
    if audit.has(Commit):
        with audit.checking("plans", "commit"):
            _check_plans(audit)
    if any(finding.check == "stopping" for finding in audit.result.findings):
        audit.result.unfinished.add("hot")  # it is not known which rungs the results are of
    elif audit.has(Decision) and (claims := audit.body(Decision).rungs):
        with audit.checking("hot", "decision"):
            _check_hot_hosts(audit, claims)


def withheld_outcome(audit: Audit) -> str:
    """What a recovered cell's tests would have given, for a cell with no finding."""
    rungs = _ladder(audit).rungs
    released = _rule(audit).released(rungs, _rulebook(audit).placement, audit.record.loads["certification"])
    return "released" if released else "rejected"


def uneven(audit: Audit, body: Decision) -> tuple[str, ...]:
    """R, if the released rung fails the block test. A signer is spared it by calling a history scenes."""
    terminal = body.policies["cara"]
    if terminal.outcome != "released":
        return ()
    _, passes = _rule(audit).block_test(
        body.actions[terminal.action], audit.rows(body)[terminal.action, :, 1]
    )
    return () if passes else ("R",)
