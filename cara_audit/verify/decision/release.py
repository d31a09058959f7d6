"""The `decision` entry and the evaluations: the tests, each policy's terminal action, and the totals."""

from functools import cache

from cara_audit.verify.decision import endpoints
from cara_audit.verify.decision.audit import Audit, item, listed, named, present
from cara_audit.verify.decision.certification import summed_gains
from cara_audit.verify.decision.commitment import expect_rows
from cara_audit.verify.record import entries
from cara_audit.verify.record.registration import GENERATORS
from cara_audit.verify.record.shapes import Action


def newest_gains(audit: Audit, action: Action) -> entries.Gains | None:
    """What an action spares on Evaluation, where that can veto. No entry has a vetoed action's rows there."""
    if not (audit.record.conventions.vetoes and "evaluation" in audit.record.loads):
        return None
    rows = audit.banks("evaluation").rows("evaluation", [audit.incumbent, action], audit.scale)
    return summed_gains(audit.scale, rows[0], rows[1])


def vetoes(newest: entries.Gains | None) -> bool:
    return newest is not None and min(newest) < 0


def check_decision(audit: Audit, body: entries.Decision) -> None:
    @cache
    def certify(position: int, plans: tuple[int, ...]) -> entries.Certificate:
        rows = list(audit.rows(body))
        candidate = item(rows, position, "a forwarded action")
        return audit.release_rule.test(rows[0], candidate, plans)

    def tested(policy: str, position: int, claim: entries.Terminal) -> entries.Terminal:
        what = f"decision.policies.{policy}.test"
        plans = audit.plans(commitments[policy].plans, f"{policy}'s committed plans")
        test = present(claim.test, what, "a test")
        with audit.checking("mcnemar", "decision"):
            ours = certify(position, plans)
            audit.expect(f"{what}.candidate_only", ours.candidate_only, test.candidate_only)
            audit.expect(f"{what}.incumbent_only", ours.incumbent_only, test.incumbent_only)
            audit.expect(f"{what}.cells", ours.cells[:1], test.cells[:1])
            audit.expect(f"{what}.passes", ours.passes[:1], test.passes[:1])
        with audit.checking("wealth", "decision"):
            ours = certify(position, plans)
            audit.expect(f"{what}.cells", test.cells[:1] + ours.cells[1:], test.cells)
            audit.expect(f"{what}.passes", test.passes[:1] + ours.passes[1:], test.passes)
        ours = certify(position, plans)
        if ours.block_gains or test.block_gains or test.block_passes:
            with audit.checking("blocks", "decision"):
                audit.expect(f"{what}.block_gains", ours.block_gains, test.block_gains)
                audit.expect(f"{what}.block_passes", ours.block_passes, test.block_passes)
        if ours.gains:
            with audit.checking("worsening", "decision"):
                audit.expect(f"{what}.gains", ours.gains, test.gains)
        released = audit.release_rule.releases(ours, commitments[policy].claimed)
        newest = newest_gains(audit, actions[position]) if released else None
        if audit.record.conventions.vetoes or test.newest:
            with audit.checking("newest", "decision"):
                audit.expect(f"{what}.newest", newest, test.newest)
        if released and not vetoes(newest):
            return entries.Terminal("released", position, test)
        return entries.Terminal("rejected", 0, test)

    with audit.checking("terminal", "decision"):
        audit.expect_keys("decision.policies", audit.settings.policies, body.policies)
        commit = audit.body(entries.Commit)
        committed = audit.actions(commit)
        commitments = {name: named(commit.policies, name, "commit.policies") for name in audit.proposers}
        outcomes = {name: commitment.outcome for name, commitment in commitments.items()}
        structural = audit.body(entries.Incumbent).generator is None
        outcomes["incumbent"] = "structural" if structural else "incumbent"
        forwarded = {
            name: item(committed, commitment.action, f"{name}'s committed action")
            for name, commitment in commitments.items()
            if commitment.outcome == "forwarded"
        }
        actions = listed([audit.incumbent, *forwarded.values()])
        audit.expect("decision.actions", actions, body.actions)
        expect_rows(audit, body, bool(forwarded) and not body.recovered)
        for policy in audit.settings.policies:
            with audit.checking("terminal", "decision"):
                claim = named(body.policies, policy, "decision.policies")
                expected = entries.Terminal("recovered" if body.recovered else outcomes[policy], 0, None)
                if expected.outcome == "forwarded":
                    expected = tested(policy, actions.index(forwarded[policy]), claim)
                audit.expect(f"decision.policies.{policy}", expected, claim)


def _terminal_actions(audit: Audit) -> tuple[Action, dict[str, Action]]:
    """The action that an evaluation lists first, and that of each policy or generator."""
    if audit.record.cell.development:
        direct = audit.body(entries.Direct).actions
        return audit.reference, {name: action for name in GENERATORS if (action := direct[name])}
    decision = audit.body(entries.Decision)
    decided = audit.actions(decision)
    terminals = {}
    for name in audit.settings.policies:
        position = named(decision.policies, name, "decision.policies").action
        terminals[name] = item(decided, position, f"{name}'s terminal action")
    return audit.incumbent, terminals


def check_evaluation(audit: Audit, body: entries.Evaluation) -> None:
    kind = body.kind
    with audit.checking("terminal", kind):
        first, terminal = _terminal_actions(audit)
        actions = listed([first, *terminal.values()])
        audit.expect(f"{kind}.actions", actions, body.actions)
        positions = {name: actions.index(action) for name, action in terminal.items()}
        audit.expect(f"{kind}.policies", positions, body.policies)
    with audit.checking("totals", kind):
        totals = tuple(endpoints.totals(audit.scale, rows) for rows in audit.rows(body))
        audit.expect(f"{kind}.totals", totals, body.totals)
