"""The checks of an inventory: the incumbent, and the rules and moves of each committed action."""

from cara_audit.verify.decision.audit import Audit, named, need, present
from cara_audit.verify.decision.evacuation import evacuate, weights_of
from cara_audit.verify.decision.moves import order_of_moves, unsafe_move
from cara_audit.verify.decision.rules import Rulebook
from cara_audit.verify.record.entries import Commit, Model, Moves
from cara_audit.verify.record.shapes import Action


def _expect_few_moves(audit: Audit, rules: Rulebook, action: Action, what: str) -> None:
    if rules.max_moves is not None and rules.moves(action) > rules.max_moves:
        audit.fail(f"moves of {what}", f"at most {rules.max_moves}", rules.moves(action))


def check_evacuation(audit: Audit, rules: Rulebook, body: Model) -> None:
    with audit.checking("evacuation", "model"):
        audit.expect("model.hosts", audit.scale.hosts, body.hosts)
        found = evacuate(rules, weights_of(named(audit.record.loads, "search", "banks")))
        evacuation = present(found, "evacuation of the drained hosts", "a way to place every VM")
        _expect_few_moves(audit, rules, evacuation, "the evacuation")
        audit.expect("model.reference", evacuation, body.reference)


def check_plan(
    audit: Audit, rules: Rulebook, what: str, action: Action, moves: Moves, restarts: Action | None
) -> bool:
    """Whether a committed action keeps the rules, and its moves are safe. Any restarts are checked too."""
    with audit.checking("rules", "commit"):
        _expect_few_moves(audit, rules, action, what)
        if fault := rules.fault(action):
            audit.fail(what, "an action that keeps the rules", fault)
    with audit.checking("moves", "commit"):
        if unsafe := unsafe_move(rules, moves, action):
            audit.fail(f"moves of {what}", "legal moves that end in the action", unsafe)
    return not (fault or unsafe)


def check_moves(audit: Audit, rules: Rulebook, body: Commit) -> None:
    """A plan must end well (`rules`), be safe on the way (`moves`), and be the format's own (`sequence`)."""
    with audit.checking("moves", "commit"):
        actions, plans = audit.actions(body), present(body.moves, "commit.moves", "an order for each action")
        need(len(plans) == len(actions), "length of commit.moves", str(len(actions)), len(plans))
        audit.expect("commit.restarts", None, body.restarts)
        for index, (action, moves) in enumerate(zip(actions, plans, strict=True)):
            if not check_plan(audit, rules, f"commit.actions[{index}]", action, moves, None):
                audit.result.unfinished.add("sequence")
                continue
            with audit.checking("sequence", "commit"):
                audit.expect(f"commit.moves[{index}]", order_of_moves(rules, action), moves)
