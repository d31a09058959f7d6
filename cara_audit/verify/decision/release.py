"""Checks of the entries from `cover` on, from recorded scores and rows."""

from fractions import Fraction
from functools import cache
from typing import Any

from cara_audit.verify.cell.audit import Audit, item, listed, need
from cara_audit.verify.decision import endpoints
from cara_audit.verify.record.schema import GENERATORS
from cara_audit.verify.search import selection
from cara_audit.verify.search.validity import Action


def _cells(scores: list[Any], count: int, what: str) -> list[list[int]]:
    """`count` groups of four recorded cells."""
    need(len(scores) == count, f"length of {what}", str(count), len(scores))
    for four in scores:
        need(len(four) == 4 and max(map(len, four)) <= 24, what, "four lattice cells", four)
    return [[int(cell) for cell in four] for four in scores]


def _claims(audit: Audit, kind: str) -> dict[str, Any]:
    """What `cover` or `route` records for each proposer. A cell may have neither entry."""
    policies = audit.body(kind)["policies"] if kind in audit.record.entries else {}
    return {name: policies[name] for name in audit.proposers if policies.get(name) is not None}


def _trust_unresolved(audit: Audit, kind: str) -> None:
    count = list(audit.body(kind)["policies"].values()).count(None)
    if audit.quick and count:
        audit.result.trusted["claims that Cover or Route was unresolved"] += count


def check_cover(audit: Audit) -> None:
    _trust_unresolved(audit, "cover")
    with audit.checking("cover", "cover"):
        proposers = [name for name in audit.proposers if audit.prefix(name)]
        audit.expect_keys("cover.policies", proposers, audit.body("cover")["policies"])
    for proposer, claim in _claims(audit, "cover").items():
        with audit.checking("cover", "cover"):
            what, size = f"cover.policies.{proposer}", len(audit.prefix(proposer))
            need(
                len(claim["scores"]) == size > 0, f"length of {what}.scores", str(size), len(claim["scores"])
            )
            scores = [_cells(folds, audit.settings["folds"], f"{what}.scores") for folds in claim["scores"]]
            expected = selection.portfolio(scores, audit.settings["portfolio_size"])
            audit.expect(f"{what}.portfolio", expected, claim["portfolio"])


def check_route(audit: Audit) -> None:
    _trust_unresolved(audit, "route")
    covers = _claims(audit, "cover")
    with audit.checking("route", "route"):
        audit.expect_keys("route.policies", list(covers), audit.body("route")["policies"])
    for proposer, claim in _claims(audit, "route").items():
        with audit.checking("route", "route"):
            what, members = (
                f"route.policies.{proposer}",
                item(covers, proposer, "cover.policies")["portfolio"],
            )
            need(1 <= len(members) <= 5, f"length of {proposer}'s portfolio", "1 to 5", len(members))
            scores = _cells(claim["scores"], len(members), f"{what}.scores")
            audit.expect(f"{what}.choice", members[selection.choice(scores)], claim["choice"])


def _routed(audit: Audit, proposer: str) -> str | dict[str, Any]:
    """The routed member of a proposer's prefix, or the outcome that says why there is none."""
    if audit.body("incumbent")["generator"] is None:
        return "structural"
    status, prefix = audit.policy("search", proposer)["status"], audit.prefix(proposer)
    if status != "complete":
        return str(status)
    if not prefix:
        return "empty"
    if audit.policy("cover", proposer) is None or audit.policy("route", proposer) is None:
        return "unresolved"
    return dict(item(prefix, audit.policy("route", proposer)["choice"], f"{proposer}'s choice"))


def _expect_rows(audit: Audit, kind: str, read: bool) -> None:
    found = audit.body(kind)["rows"]
    if (found is not None) != read:
        audit.fail(f"{kind}.rows", "a digest" if read else None, found)


def check_commit(audit: Audit) -> None:
    body = audit.body("commit")

    @cache
    def guard(position: int) -> tuple[int, list[str]]:
        rows, threshold = audit.rows("commit", "guard"), Fraction(audit.settings["guard_threshold"])
        return endpoints.guard(audit.scale, rows[0], item(rows, position, "a commitment's action"), threshold)

    for proposer in audit.proposers:
        claim = body["policies"].get(proposer)
        if claim is not None and claim["action"] is not None:
            with audit.checking("guard", "commit"):
                raw, vetoes = guard(claim["action"])
                audit.expect(f"commit.policies.{proposer}.raw", str(raw), claim["raw"])
                audit.expect(f"commit.policies.{proposer}.vetoes", vetoes, claim["vetoes"])

    with audit.checking("commitment", "commit"):
        audit.expect("commit.scenes", audit.settings["certification_scenes"], body["scenes"])
        forwarded = any(claim["outcome"] == "forwarded" for claim in body["policies"].values())
        audit.expect("commit.bank", f"{audit.record.name}/certification" if forwarded else None, body["bank"])
        audit.expect_keys("commit.policies", audit.proposers, body["policies"])
        routed = {proposer: _routed(audit, proposer) for proposer in audit.proposers}
        chosen = [tuple(member["action"]) for member in routed.values() if isinstance(member, dict)]
        actions = listed([audit.incumbent, *chosen])
        audit.expect("commit.actions", actions, body["actions"])
        _expect_rows(audit, "commit", bool(chosen))
        for proposer, member in routed.items():
            claim = audit.policy("commit", proposer)
            expected: dict[str, Any] = dict.fromkeys(claim) | {"outcome": member}
            if isinstance(member, dict):
                position = actions.index(member["action"])
                raw, vetoes = guard(position)
                outcome = "raw_direction" if raw < 0 else "vetoed" if vetoes else "forwarded"
                expected = {**claim, "outcome": outcome, "action": position, "plans": member["plans"]}
            audit.expect(f"commit.policies.{proposer}", expected, claim)


def check_decision(audit: Audit) -> None:
    body = audit.body("decision")

    @cache
    def certify(position: int, plans: tuple[int, ...]) -> endpoints.Certificate:
        rows = audit.rows("decision", "certification")
        return endpoints.certify(
            audit.scale, rows[0], item(rows, position, "a forwarded action"), list(plans), audit.quick
        )

    def tested(policy: str, position: int, claim: dict[str, Any]) -> dict[str, Any]:
        what, test = f"decision.policies.{policy}.test", claim["test"]
        plans = tuple(audit.plans(audit.policy("commit", policy)["plans"], f"{policy}'s committed plans"))
        need(test is not None, what, "a test", None)
        with audit.checking("mcnemar", "decision"):
            ours = certify(position, plans)
            audit.expect(f"{what}.candidate_only", ours.candidate_only, test["candidate_only"])
            audit.expect(f"{what}.incumbent_only", ours.incumbent_only, test["incumbent_only"])
            audit.expect(f"{what}.cells", [str(ours.cells[0])], test["cells"][:1])
            audit.expect(f"{what}.passes", ours.passes[:1], test["passes"][:1])
        with audit.checking("wealth", "decision"):
            ours = certify(position, plans)
            audit.expect(f"{what}.cells", [*test["cells"][:1], *map(str, ours.cells[1:])], test["cells"])
            audit.expect(f"{what}.passes", [*test["passes"][:1], *ours.passes[1:]], test["passes"])
        if all(certify(position, plans).passes):
            return {"outcome": "released", "action": position, "test": test}
        return {"outcome": "rejected", "action": 0, "test": test}

    with audit.checking("terminal", "decision"):
        audit.expect_keys("decision.policies", audit.settings["policies"], body["policies"])
        committed = audit.actions("commit")
        outcomes = {
            "incumbent": "structural" if audit.body("incumbent")["generator"] is None else "incumbent"
        }
        outcomes |= {proposer: audit.policy("commit", proposer)["outcome"] for proposer in audit.proposers}
        forwarded = {
            proposer: item(
                committed, audit.policy("commit", proposer)["action"], f"{proposer}'s committed action"
            )
            for proposer in audit.proposers
            if outcomes[proposer] == "forwarded"
        }
        actions = listed([audit.incumbent, *forwarded.values()])
        audit.expect("decision.actions", actions, body["actions"])
        _expect_rows(audit, "decision", bool(forwarded) and not body["recovered"])
        for policy in audit.settings["policies"]:
            with audit.checking("terminal", "decision"):
                claim = audit.policy("decision", policy)
                expected = {
                    "outcome": "recovered" if body["recovered"] else outcomes[policy],
                    "action": 0,
                    "test": None,
                }
                if expected["outcome"] == "forwarded":
                    expected = tested(policy, actions.index(list(forwarded[policy])), claim)
                audit.expect(f"decision.policies.{policy}", expected, claim)


def _terminal_actions(audit: Audit) -> tuple[Action, dict[str, Action]]:
    """The action that an evaluation lists first, and that of each policy or generator."""
    if audit.record.development:
        direct = audit.body("direct")["actions"]
        return audit.reference, {
            name: tuple(direct[name]) for name in GENERATORS if direct.get(name) is not None
        }
    decided = audit.actions("decision")
    return audit.incumbent, {
        policy: item(decided, audit.policy("decision", policy)["action"], f"{policy}'s terminal action")
        for policy in audit.settings["policies"]
    }


def check_evaluation(audit: Audit, kind: str) -> None:
    body = audit.body(kind)
    with audit.checking("terminal", kind):
        first, terminal = _terminal_actions(audit)
        actions = listed([first, *terminal.values()])
        audit.expect(f"{kind}.actions", actions, body["actions"])
        positions = {name: actions.index(list(action)) for name, action in terminal.items()}
        audit.expect(f"{kind}.policies", positions, body["policies"])
    with audit.checking("totals", kind):
        totals = [endpoints.totals(audit.scale, rows) for rows in audit.rows(kind, kind)]
        audit.expect(f"{kind}.totals", totals, body["totals"])
