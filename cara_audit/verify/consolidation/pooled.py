"""Format 3's consolidation: one ladder for the whole fleet, in a repair's entries.

Its model, incumbent, rows and Evaluation are a repair's, and are checked as those are.
"""

from collections.abc import Iterator

from cara_audit.verify.consolidation.clustered import check_count
from cara_audit.verify.consolidation.conditions import Gauge, Overloads
from cara_audit.verify.consolidation.outcome import Cluster, Consolidation, Result, Rung, Terms
from cara_audit.verify.consolidation.rungs import check_stop
from cara_audit.verify.consolidation.trials import Banks, block_gains, gains
from cara_audit.verify.decision import lattice
from cara_audit.verify.decision.audit import Audit, listed
from cara_audit.verify.decision.commitment import expect_rows
from cara_audit.verify.decision.plan import check_plan
from cara_audit.verify.decision.rules import Rulebook
from cara_audit.verify.record.entries import Commitment, Terminal
from cara_audit.verify.record.ladders import PooledCommit, PooledDecision, PooledLadder, PooledTest

# The check that each field of a tested rung belongs to.
CHECK_OF = {
    **dict.fromkeys(("overloads", "cell", "bet_passes"), "wealth"),
    **dict.fromkeys(("block_gains", "block_passes"), "blocks"),
    "hot": "hot",
    "passes": "stopping",
}


def _rungs(audit: Audit, rules: Rulebook, ladder: PooledLadder) -> Iterator[Rung]:
    freed_before = 0
    for number, rung in enumerate(ladder.rungs):
        what = f"commit.ladder.rungs[{number}]"
        action = audit.action(rung.action, f"{what}.action")
        freed = tuple(sorted(set(rules.whole.hosts).difference(action, rules.inventory.kept)))
        audit.expect(f"{what}.freed", freed, rung.freed)
        if len(freed) <= freed_before:
            audit.fail(f"hosts freed by {what}", f"more than {freed_before}", len(freed))
        freed_before = len(freed)
        check_plan(audit, rules, what, action, rung.moves, rung.restarts)
        if (rules.inventory.failover == "none") != (rung.restarts is None):
            with audit.checking("failover", "commit"):
                audit.fail(f"{what}.restarts", "restarts exactly if there is failover", rung.restarts)
        yield Rung(dict(enumerate(action)), rung.moves, freed, rung.restarts or (), stake=rung.plan)


def read_commit(audit: Audit, rules: Rulebook, terms: Terms, banks: Banks) -> list[Cluster]:
    body = audit.body(PooledCommit)
    ladder = body.ladder
    with audit.checking("commitment", "commit"):
        commitment = Commitment.unrouted("forwarded" if ladder.rungs else "empty")
        audit.expect("commit.policies", {"cara": commitment}, body.policies)
        audit.expect("commit.bank", f"{body.cell}/certification" if ladder.rungs else None, body.bank)
        audit.expect("commit.scenes", audit.settings.certification_scenes, body.scenes)
        audit.expect("commit.actions", (audit.incumbent,), body.actions)
        expect_rows(audit, body, False)
    audit.expect("commit.ladder.budget", terms.budget, ladder.budget)
    rungs = tuple(_rungs(audit, rules, ladder))
    actions = tuple(rung.action for rung in ladder.rungs)
    if (candidate := audit.given("candidate")) is not None:
        audit.expect("actions of commit.ladder.rungs, which are the candidate", (candidate,), actions)
        audit.expect("commit.ladder.stop.reason", "candidate", ladder.stop.reason)
    check_stop(
        audit, rules, "commit.ladder.stop", ladder.stop, set(actions[-1] if actions else audit.incumbent)
    )
    today = Rung(dict(enumerate(rules.placement)))
    necessary = Rung(
        dict(enumerate(audit.incumbent)),
        moves=body.moves[0] if body.moves else (),
        freed=rules.inventory.drained,
        losses=body.restarts[0] if body.restarts else (),
    )
    return [Cluster("", tuple(rules.whole.hosts), today, necessary, (), rungs, ladder.stop)]


def _recorded(terms: Terms, rung: Rung, found: Overloads, result: Result) -> PooledTest:
    return PooledTest(
        overloads=result.overloads,
        cell=lattice.wealth_test(gains(terms, found), rung.stake, terms.level)[0],
        bet_passes="bet" not in result.failed,
        block_gains=block_gains(terms, found, terms.blocks) if terms.blocks else None,
        block_passes="blocks" not in result.failed if terms.blocks else None,
        hot=result.hot,
        passes=not result.failed,
    )


def check_decision(audit: Audit, ours: Consolidation, banks: Banks) -> None:
    body = audit.body(PooledDecision)
    (cluster,) = ours.clusters
    trials = cluster.tested.trials
    rungs = cluster.rungs[: len(trials)]
    actions = listed([audit.incumbent, *(tuple(rung.action.values()) for rung in rungs)])
    check_count(audit, "length of decision.rungs", trials, body.rungs)
    audit.expect("decision.actions", actions, body.actions)
    expect_rows(audit, body, bool(trials))
    if audit.result.findings:
        return
    if trials:
        gauge = Gauge(ours.terms, cluster, banks["certification"])
        for rung, trial, claim in zip(rungs, trials, body.rungs, strict=True):
            test = _recorded(ours.terms, rung, next(gauge.replay(rung)), trial.results[0])
            for key, check in CHECK_OF.items():
                with audit.checking(check, "decision"):
                    audit.expect(
                        f"decision.rungs[{trial.rung}].{key}", getattr(test, key), getattr(claim, key)
                    )
    with audit.checking("terminal", "decision"):
        terminals = {
            "cara": Terminal(ours.outcome, actions.index(ours.action), None),
            "incumbent": Terminal("recovered" if body.recovered else "incumbent", 0, None),
        }
        audit.expect("decision.policies", terminals, body.policies)
