"""Cover and Route: each selection from its recorded scores, and the scores from their banks."""

from collections.abc import Sequence

from cara_audit.verify.decision import endpoints
from cara_audit.verify.decision.audit import Audit, item, named, need, present
from cara_audit.verify.record.entries import Cells, Cover, Member, Route
from cara_audit.verify.record.shapes import Action
from cara_audit.verify.search import selection


def _cells(scores: Sequence[Cells], count: int, what: str) -> list[list[int]]:
    need(len(scores) == count, f"length of {what}", str(count), len(scores))
    return [list(four) for four in scores]


def _trust_unresolved(audit: Audit, body: Cover | Route) -> None:
    count = sum(claim is None for claim in body.policies.values())
    if audit.quick and count:
        audit.result.trusted["claims that Cover or Route was unresolved"] += count


def check_cover(audit: Audit) -> None:
    body = audit.body(Cover)
    _trust_unresolved(audit, body)
    with audit.checking("cover", "cover"):
        audit.expect_keys("cover.policies", filter(audit.prefix, audit.proposers), body.policies)
    for proposer in audit.proposers:
        if claim := body.policies.get(proposer):
            with audit.checking("cover", "cover"):
                what = f"cover.policies.{proposer}"
                size = len(audit.prefix(proposer))
                need(len(claim.scores) == size > 0, f"length of {what}.scores", str(size), len(claim.scores))
                scores = [_cells(folds, audit.settings.folds, f"{what}.scores") for folds in claim.scores]
                expected = selection.portfolio(scores, audit.settings.portfolio_size)
                audit.expect(f"{what}.portfolio", tuple(expected), claim.portfolio)


def _portfolio(audit: Audit, proposer: str) -> tuple[int, ...]:
    cover = named(audit.body(Cover).policies, proposer, "cover.policies")
    positions = present(cover, f"cover.policies.{proposer}", "a portfolio").portfolio
    need(1 <= len(positions) <= 5, f"length of {proposer}'s portfolio", "1 to 5", len(positions))
    return positions


def check_route(audit: Audit) -> None:
    body = audit.body(Route)
    _trust_unresolved(audit, body)
    with audit.checking("route", "route"):
        covered = filter(audit.body(Cover).policies.get, audit.proposers)
        audit.expect_keys("route.policies", covered, body.policies)
    for proposer in audit.proposers:
        if claim := body.policies.get(proposer):
            with audit.checking("route", "route"):
                what = f"route.policies.{proposer}"
                members = _portfolio(audit, proposer)
                scores = _cells(claim.scores, len(members), f"{what}.scores")
                audit.expect(f"{what}.choice", members[selection.choice(scores)], claim.choice)


def _scored(audit: Audit, body: Cover | Route, proposer: str) -> list[tuple[Action, tuple[int, ...]]]:
    """The actions that an entry scores, with their plans."""
    members: Sequence[Member] = audit.prefix(proposer)
    if isinstance(body, Route):
        members = [item(members, place, f"{proposer}'s portfolio") for place in _portfolio(audit, proposer)]
    what = f"{proposer}'s prefix"
    return [(audit.action(member.action, what), audit.plans(member.plans, what)) for member in members]


def check_scores(audit: Audit, body: Cover | Route) -> None:
    """Proposers often share actions, so each is scored once."""
    kind = body.kind
    size = audit.settings.certification_scenes
    folds = audit.settings.folds if isinstance(body, Cover) else 1
    known: dict[tuple[Action, tuple[int, ...]], tuple[Cells, ...]] = {}
    bank = None
    for proposer in (name for name in audit.proposers if name in body.policies):
        with audit.checking("scores", kind):
            what = f"{kind}.policies.{proposer}"
            wanted = _scored(audit, body, proposer)
            new = [pair for pair in dict.fromkeys(wanted) if pair not in known]
            bank = audit.banks(kind).whole(kind) if bank is None else bank
            rows = audit.banks(kind).replay(bank, [audit.incumbent, *(a for a, _ in new)], audit.scale)
            anchor, *profiles = audit.scale.profile(rows)
            for (action, plans), profile in zip(new, profiles, strict=True):
                cells = endpoints.scores(audit.scale, anchor, profile, plans, folds, size)
                known[action, plans] = tuple(map(tuple, cells))
            claim = body.policies[proposer]
            if claim is None:
                audit.fail(what, "scores, as every margin is resolved", None)
                continue
            expected = tuple(known[pair] if kind == "cover" else known[pair][0] for pair in wanted)
            audit.expect(f"{what}.scores", expected, claim.scores)
