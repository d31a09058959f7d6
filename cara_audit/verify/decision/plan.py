"""The checks of an inventory: the necessary moves, and that each committed action can be carried out."""

from cara_audit.verify.decision.audit import Audit, named, need, present
from cara_audit.verify.decision.failover import false_restart, first_stranded
from cara_audit.verify.decision.moves import order_of_moves, unsafe_move
from cara_audit.verify.decision.necessary import (
    evacuation_of,
    needless_move,
    plain_reference,
    too_many_moves,
    unsound,
)
from cara_audit.verify.decision.rules import Rulebook
from cara_audit.verify.record.entries import Commit, Model, Moves
from cara_audit.verify.record.shapes import Action
from cara_audit.words import quoted

CHOSEN = "sets of necessary moves that the signer chose, checked only to be sound and to have none to spare"


def check_reference(audit: Audit, rules: Rulebook, body: Model) -> None:
    with audit.checking("evacuation", "model"):
        audit.expect("model.hosts", audit.scale.hosts, body.hosts)
        search = named(audit.record.loads, "search", "banks")
        if audit.record.conventions.always_evacuates:
            evacuation = present(evacuation_of(rules, search), "the evacuation", "a way to place every VM")
            if excess := too_many_moves(rules, evacuation):
                audit.fail("the evacuation", "no more moves than max_moves", excess)
            audit.expect("model.reference", evacuation, body.reference)
        elif plain := plain_reference(rules, search):
            audit.expect("model.reference", plain, body.reference)
        elif fault := unsound(rules, audit.reference):
            audit.fail("model.reference", "a sound action", fault)
        elif needless := needless_move(rules, audit.reference):
            audit.fail("model.reference", "no needless move", needless)
        else:
            audit.result.trusted[CHOSEN] += 1


def check_plan(
    audit: Audit, rules: Rulebook, what: str, action: Action, moves: Moves, restarts: Action | None
) -> bool:
    """Whether a committed action ends well, and is safe on the way. Any restarts are checked too."""
    with audit.checking("rules", "commit"):
        if excess := too_many_moves(rules, action):
            audit.fail(what, "no more moves than max_moves", excess)
        if fault := rules.fault(action):
            audit.fail(what, "an action that keeps the rules", fault)
    with audit.checking("moves", "commit"):
        if unsafe := unsafe_move(rules, moves, action):
            audit.fail(f"moves of {what}", "legal moves that end in the action", unsafe)
    if restarts is not None:
        with audit.checking("failover", "commit"):
            if false := false_restart(rules, action, restarts):
                audit.fail(f"restarts of {what}", "restarts that keep the limits and rules", false)
    return not (fault or unsafe)


def _recorded_restarts(audit: Audit, rules: Rulebook, body: Commit) -> tuple[Action | None, ...]:
    """Those of each action. Only the incumbent may have none, and only if the rule finds none."""
    actions = audit.actions(body)
    if body.restarts is None and not rules.inventory.failover:
        return (None,) * len(actions)
    with audit.checking("failover", "commit"):
        need(rules.inventory.failover, "commit.restarts", "null without failover", "a list")
        recorded = present(body.restarts, "commit.restarts", "an item for each action")
        need(len(recorded) == len(actions), "length of commit.restarts", str(len(actions)), len(recorded))
        for index, (action, restarts) in enumerate(zip(actions, recorded, strict=True)):
            what = f"commit.restarts[{index}]"
            host = first_stranded(rules, action)
            if host is None:
                present(restarts, what, "restarts, since the rule finds some")
            elif index > 0 or restarts is not None:
                found = f"the rule finds none for the VMs of {quoted(rules.host_names[host])}"
                audit.fail(what, "an action that has restarts", found)
        return recorded
    return (None,) * len(actions)  # the check has failed


def check_moves(audit: Audit, rules: Rulebook, body: Commit) -> None:
    """Each action of the entry can be carried out, in the one order that the format defines."""
    with audit.checking("moves", "commit"):
        actions = audit.actions(body)
        orders = present(body.moves, "commit.moves", "an order for each action")
        need(len(orders) == len(actions), "length of commit.moves", str(len(actions)), len(orders))
        restarts = _recorded_restarts(audit, rules, body)
        for index, action in enumerate(actions):
            if check_plan(audit, rules, f"commit.actions[{index}]", action, orders[index], restarts[index]):
                with audit.checking("sequence", "commit"):
                    audit.expect(f"commit.moves[{index}]", order_of_moves(rules, action), orders[index])
            else:
                audit.result.unfinished.add("sequence")
