"""Checks of the entries up to `search` that need no scene."""

from itertools import pairwise

from cara_audit.verify.cell.audit import Audit, item
from cara_audit.verify.record.schema import GENERATORS
from cara_audit.verify.search.validity import Action, fewest_moves, greedy_moves, host_count

POOL_PROPOSERS = ("global96", "ils", "alns")


def check_reference(audit: Audit) -> None:
    with audit.checking("feasibility", "model"):
        body = audit.body("model")
        audit.expect("model.hosts", host_count(audit.reference), body["hosts"])
        model = audit.model  # read first, so that its form is checked even with a placement
        audit.expect(
            "model.reference", list(audit.given("placement") or model.first_fit()), body["reference"]
        )


def _expect_valid(audit: Audit, what: str, actions: list[Action], leaves: bool = False) -> None:
    for index, fault in enumerate(audit.validity.faults(actions, leaves)):
        if fault is not None:
            audit.fail(f"{what}[{index}]", "a valid action", fault)
            return


def check_pools(audit: Audit, kind: str) -> None:
    pools = audit.body(kind)["pools"]
    for name in (name for name in (*GENERATORS, "recomposition") if name in pools):
        with audit.checking("feasibility", kind):
            what, pool = f"{kind}.pools.{name}", audit.pool(kind, name)
            if any(first >= second for first, second in pairwise(pool)):
                audit.fail(what, "strictly increasing actions", "a repeat or a fall")
            _expect_valid(audit, what, pool)
        if name != "projblind":
            audit.result.trusted["pools from heuristics, checked only for validity"] += 1


def _expect_member(audit: Audit, what: str, pool: list[list[int]], action: list[int] | None) -> None:
    if (action not in pool) if pool else (action is not None):
        audit.fail(what, "an action of its pool" if pool else None, action)


def check_direct(audit: Audit) -> None:
    body = audit.body("direct")
    with audit.checking("incumbent", "direct"):
        audit.expect_keys("direct.pools", GENERATORS, body["pools"])
        audit.expect_keys("direct.actions", GENERATORS, body["actions"])
        for name in GENERATORS:
            pool, action = (
                item(body["pools"], name, "direct.pools"),
                item(body["actions"], name, "direct.actions"),
            )
            _expect_member(audit, f"direct.actions.{name}", pool, action)


def check_incumbent(audit: Audit) -> None:
    body = audit.body("incumbent")
    with audit.checking("feasibility", "incumbent"):
        audit.expect("incumbent.hosts", host_count(audit.incumbent), body["hosts"])
    with audit.checking("incumbent", "incumbent"):
        placement = audit.given("placement")
        generator, names = None if placement is None else "placement", set()
        for name in audit.record.generators if placement is None else ():
            names |= {name, "global96"} if name == "projblind" else {name}
            if item(body["pools"], name, "incumbent.pools"):
                generator = name
                break
        if generator is not None:
            names |= {*(name for name in POOL_PROPOSERS if name in audit.proposers), audit.settings["seeds"]}
        audit.expect("incumbent.generator", generator, body["generator"])
        audit.expect_keys("incumbent.pools", sorted(names), body["pools"])
        if generator is None or placement is not None:
            audit.expect("incumbent.action", list(placement or audit.reference), body["action"])
        else:
            _expect_member(audit, "incumbent.action", body["pools"][generator], body["action"])


def is_tree_search(audit: Audit, proposer: str) -> bool:
    return proposer == "projblind" or (proposer == "cara" and audit.source.get("candidate") is None)


def candidate_prefix(audit: Audit) -> list[Action]:
    candidate, limit = audit.given("candidate"), audit.settings["max_moves"]
    if candidate is None or candidate == audit.incumbent or max(candidate) > max(audit.incumbent):
        return []
    too_far = limit is not None and greedy_moves(candidate, audit.reference) > limit
    return [] if too_far and fewest_moves(candidate, audit.reference) > limit else [candidate]


def check_proposals(audit: Audit) -> None:
    """What a proposal shows without the Search bank: its form, and that its actions may be proposed."""
    with audit.checking("feasibility", "search"):
        audit.expect_keys("search.policies", audit.proposers, audit.body("search")["policies"])
    for proposer in audit.proposers:
        with audit.checking("feasibility", "search"):
            what, proposal = f"search.policies.{proposer}", audit.policy("search", proposer)
            prefix, tree = audit.prefix(proposer), is_tree_search(audit, proposer)
            actions = [audit.action(x["action"], f"{what}.prefix[{i}].action") for i, x in enumerate(prefix)]
            for index, entry in enumerate(prefix):
                audit.plans(entry["plans"], f"{what}.prefix[{index}].plans")
            statuses = ("complete", "unresolved", "capped") if tree else ("complete", "unresolved")
            if proposal["status"] not in statuses:
                audit.fail(f"{what}.status", " or ".join(statuses), proposal["status"])
            complete = proposal["status"] == "complete"
            if (proposal["work"] is not None) != (tree and complete):
                audit.fail(f"{what}.work", "counts" if tree and complete else None, proposal["work"])
            if len({audit.incumbent, *actions}) != len(actions) + 1:
                audit.fail(f"{what}.prefix", "distinct actions other than the incumbent", "a repeat")
            if not complete:
                audit.expect(f"length of {what}.prefix", 0, len(prefix))
                if audit.quick:
                    audit.result.trusted["claims that a search was capped or unresolved"] += 1
            elif tree:
                _expect_valid(audit, f"{what}.prefix", actions, leaves=True)
            elif proposer == "cara":
                audit.expect(f"{what}.prefix", candidate_prefix(audit), actions)
            else:
                pool = set(map(tuple, item(audit.body("incumbent")["pools"], proposer, "incumbent.pools")))
                size = min(audit.settings["prefix_size"], len(pool - {audit.incumbent}))
                audit.expect(f"length of {what}.prefix", size, len(prefix))
                if not pool.issuperset(actions):
                    audit.fail(f"{what}.prefix", "actions of its pool", "another action")
