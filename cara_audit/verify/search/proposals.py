"""Checks of the entries up to `search` that need no scene."""

from itertools import pairwise

from cara_audit.verify.decision.audit import host_count, named
from cara_audit.verify.decision.necessary import unsound
from cara_audit.verify.record.entries import Direct, Incumbent, Model, Pool, Search
from cara_audit.verify.record.registration import GENERATORS
from cara_audit.verify.record.shapes import Action
from cara_audit.verify.search.audit import SearchAudit

POOL_PROPOSERS = ("global96", "ils", "alns")


def check_reference(audit: SearchAudit) -> None:
    with audit.checking("feasibility", "model"):
        body = audit.body(Model)
        model = audit.model  # read first, so that its form is always checked
        if audit.rules is None:  # otherwise the decision layer checks the necessary moves
            audit.expect("model.hosts", host_count(audit.reference), body.hosts)
            audit.expect("model.reference", audit.given("placement") or model.first_fit(), body.reference)


def _expect_valid(audit: SearchAudit, what: str, actions: list[Action], leaves: bool = False) -> None:
    for index, fault in enumerate(audit.validity.faults(actions, leaves)):
        if fault is not None:
            audit.fail(f"{what}[{index}]", "a valid action", fault)
            return


def check_pools(audit: SearchAudit, body: Direct | Incumbent) -> None:
    kind = body.kind
    pools = body.pools
    for name in (name for name in (*GENERATORS, "recomposition") if name in pools):
        with audit.checking("feasibility", kind):
            what = f"{kind}.pools.{name}"
            pool = audit.pool(body, name)
            if any(first >= second for first, second in pairwise(pool)):
                audit.fail(what, "strictly increasing actions", "a repeat or a fall")
            _expect_valid(audit, what, pool)
        if name != "projblind":
            audit.result.trusted["pools from heuristics, checked only for validity"] += 1


def _expect_member(audit: SearchAudit, what: str, pool: Pool, action: Action | None) -> None:
    if (action not in pool) if pool else (action is not None):
        audit.fail(what, "an action of its pool" if pool else None, action)


def check_direct(audit: SearchAudit) -> None:
    body = audit.body(Direct)
    with audit.checking("incumbent", "direct"):
        for name in GENERATORS:
            _expect_member(audit, f"direct.actions.{name}", body.pools[name], body.actions[name])


def _generator(audit: SearchAudit, body: Incumbent) -> tuple[str | None, set[str]]:
    """Where the incumbent comes from, and the pools that were needed to find that."""
    if audit.given("placement"):
        return "placement", set()
    tried = set()
    for name in audit.record.generators:
        tried |= {name, "global96"} if name == "projblind" else {name}
        if named(body.pools, name, "incumbent.pools"):
            return name, tried
    return None, tried


def check_incumbent(audit: SearchAudit) -> None:
    body = audit.body(Incumbent)
    with audit.checking("feasibility", "incumbent"):
        audit.expect("incumbent.hosts", host_count(audit.incumbent), body.hosts)
    with audit.checking("incumbent", "incumbent"):
        generator, names = _generator(audit, body)
        if generator is not None and not audit.settings.consolidates:
            names |= {*(name for name in POOL_PROPOSERS if name in audit.proposers), audit.settings.seeds}
        audit.expect("incumbent.generator", generator, body.generator)
        audit.expect_keys("incumbent.pools", sorted(names), body.pools)
        if generator is None or generator == "placement":
            audit.expect("incumbent.action", audit.reference, body.action)
        else:
            _expect_member(audit, "incumbent.action", body.pools[generator], body.action)


def is_tree_search(audit: SearchAudit, proposer: str) -> bool:
    return proposer == "projblind" or (proposer == "cara" and audit.source.candidate is None)


def candidate_prefix(audit: SearchAudit) -> list[Action]:
    candidate = audit.given("candidate")
    if candidate is None or candidate == audit.incumbent:
        return []
    if audit.rules:
        return [] if unsound(audit.rules, candidate, audit.excused) else [candidate]
    if host_count(candidate) > host_count(audit.incumbent) or audit.validity.too_far(candidate, at_best=True):
        return []
    return [candidate]


def _check_form(audit: SearchAudit, proposer: str, what: str) -> list[Action]:
    """The actions of a proposal's prefix."""
    proposal = audit.proposal(proposer)
    actions = []
    for index, member in enumerate(audit.prefix(proposer)):
        actions.append(audit.action(member.action, f"{what}.prefix[{index}].action"))
        audit.plans(member.plans, f"{what}.prefix[{index}].plans")
    tree = is_tree_search(audit, proposer)
    if proposal.status == "capped" and not tree:
        audit.fail(f"{what}.status", "complete or unresolved", proposal.status)
    counted = tree and proposal.status == "complete"
    if (proposal.work is not None) != counted:
        audit.fail(f"{what}.work", "counts" if counted else None, proposal.work)
    if len({audit.incumbent, *actions}) != len(actions) + 1:
        audit.fail(f"{what}.prefix", "distinct actions other than the incumbent", "a repeat")
    return actions


def _expect_from_pool(audit: SearchAudit, proposer: str, what: str, actions: list[Action]) -> None:
    pool = set(named(audit.body(Incumbent).pools, proposer, "incumbent.pools"))
    size = min(audit.settings.prefix_size, len(pool - {audit.incumbent}))
    if audit.rules is None or len(actions) > size:  # an inventory may narrow it
        audit.expect(f"length of {what}.prefix", size, len(actions))
    if not pool.issuperset(actions):
        audit.fail(f"{what}.prefix", "actions of its pool", "another action")


def check_proposals(audit: SearchAudit) -> None:
    """What a proposal shows without the Search bank: its form, and that its actions may be proposed."""
    with audit.checking("feasibility", "search"):
        audit.expect_keys("search.policies", audit.proposers, audit.body(Search).policies)
    for proposer in audit.proposers:
        what = f"search.policies.{proposer}"
        with audit.checking("feasibility", "search"):
            actions = _check_form(audit, proposer, what)
            if audit.proposal(proposer).status != "complete":
                audit.expect(f"length of {what}.prefix", 0, len(actions))
                if audit.quick:
                    audit.result.trusted["claims that a search was capped or unresolved"] += 1
            elif is_tree_search(audit, proposer):
                _expect_valid(audit, f"{what}.prefix", actions, leaves=True)
            elif proposer == "cara":
                audit.expect(f"{what}.prefix", candidate_prefix(audit), actions)
            else:
                _expect_from_pool(audit, proposer, what, actions)
