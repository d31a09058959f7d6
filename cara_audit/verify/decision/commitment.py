"""The `commit` entry: the routed actions, the Guard, the claims, and what is forwarded to Certification."""

from fractions import Fraction
from functools import cache

from msgspec.structs import replace

from cara_audit.verify.decision import endpoints
from cara_audit.verify.decision.audit import Audit, item, listed, named
from cara_audit.verify.decision.certification import blocks_on
from cara_audit.verify.record import entries


def _routed(audit: Audit, proposer: str) -> str | entries.Member:
    """The routed member of a proposer's prefix, or the outcome that says why there is none."""
    if audit.body(entries.Incumbent).generator is None:
        return "structural"
    prefix = audit.prefix(proposer)
    if (status := audit.body(entries.Search).policies[proposer].status) != "complete":
        return status
    if not prefix:
        return "empty"
    if named(audit.body(entries.Cover).policies, proposer, "cover.policies") is None:
        return "unresolved"
    route = named(audit.body(entries.Route).policies, proposer, "route.policies")
    return "unresolved" if route is None else item(prefix, route.choice, f"{proposer}'s choice")


def _outcome(raw: int, vetoes: tuple[str, ...], claims: tuple[str, ...]) -> str:
    """Of a routed action."""
    if raw < 0:
        return "raw_direction"
    if vetoes:
        return "vetoed"
    return "forwarded" if claims else "unpromising"


def expect_rows(audit: Audit, body: entries.WithRows, read: bool) -> None:
    if (body.rows is not None) != read:
        audit.fail(f"{body.kind}.rows", "a digest" if read else None, body.rows)


def _check_blocks(audit: Audit, body: entries.Commit) -> None:
    if body.blocks or (audit.record.conventions.states_claims and audit.source.kind == "history"):
        with audit.checking("blocks", "commit"):
            blocks = blocks_on(audit.settings.certification_scenes, audit.scale.level)
            audit.expect("commit.blocks", blocks if audit.release_rule.blocked else None, body.blocks)


def check_commit(audit: Audit, body: entries.Commit) -> None:
    @cache
    def guard(position: int) -> tuple[int, tuple[str, ...]]:
        rows = list(audit.rows(body))
        threshold = Fraction(audit.settings.guard_threshold)
        return endpoints.guard(audit.scale, rows[0], item(rows, position, "a commitment's action"), threshold)

    @cache
    def claims(position: int, plans: tuple[int, ...] | None) -> tuple[tuple[str, ...], entries.Cells | None]:
        rows = list(audit.rows(body))
        candidate = item(rows, position, "a commitment's action")
        return audit.release_rule.claims(rows[0], candidate, audit.plans(plans, "a commitment's plans"))

    for proposer in audit.proposers:
        claim = body.policies.get(proposer)
        what = f"commit.policies.{proposer}"
        if claim is None or claim.action is None:
            continue
        with audit.checking("guard", "commit"):
            raw, vetoes = guard(claim.action)
            audit.expect(f"{what}.raw", raw, claim.raw)
            audit.expect(f"{what}.vetoes", vetoes, claim.vetoes)
        if audit.record.conventions.states_claims:
            with audit.checking("claims", "commit"):
                claimed, projection = claims(claim.action, claim.plans)
                audit.expect(f"{what}.claims", claimed, claim.claims)
                audit.expect(f"{what}.projection", projection, claim.projection)

    _check_blocks(audit, body)
    with audit.checking("commitment", "commit"):
        if audit.rules is None:
            audit.expect("commit.moves", None, body.moves)
            audit.expect("commit.restarts", None, body.restarts)
        audit.expect("commit.scenes", audit.settings.certification_scenes, body.scenes)
        forwarded = any(claim.outcome == "forwarded" for claim in body.policies.values())
        audit.expect("commit.bank", f"{body.cell}/certification" if forwarded else None, body.bank)
        audit.expect_keys("commit.policies", audit.proposers, body.policies)
        routed = {proposer: _routed(audit, proposer) for proposer in audit.proposers}
        chosen = [member.action for member in routed.values() if isinstance(member, entries.Member)]
        actions = listed([audit.incumbent, *chosen])
        audit.expect("commit.actions", actions, body.actions)
        expect_rows(audit, body, bool(chosen))
        for proposer, member in routed.items():
            claim = named(body.policies, proposer, "commit.policies")
            if isinstance(member, entries.Member):
                position = actions.index(member.action)
                outcome = _outcome(*guard(position), claims(position, member.plans)[0])
                expected = replace(claim, outcome=outcome, action=position, plans=member.plans)
            else:
                expected = entries.Commitment.unrouted(member)
            audit.expect(f"commit.policies.{proposer}", expected, claim)
