"""The checks of an inventory: the necessary moves, and that each committed action can be carried out."""

from collections.abc import Iterable

from cara_audit.verify.decision import necessary
from cara_audit.verify.decision.audit import Audit, named, need, present
from cara_audit.verify.decision.failover import false_restart, stranded
from cara_audit.verify.decision.moves import order_of_moves, unsafe_move
from cara_audit.verify.decision.rules import Layout, Rulebook
from cara_audit.verify.record.earlier_rules import EarlierInventory
from cara_audit.verify.record.entries import Commit, Model, Moves, Restarts
from cara_audit.verify.record.shapes import Action
from cara_audit.words import quoted

CHOSEN = "sets of necessary moves that the signer chose, checked only to be sound and to have none to spare"


def check_reference(audit: Audit, rules: Rulebook, body: Model) -> None:
    with audit.checking("evacuation", "model"):
        audit.expect("model.hosts", audit.scale.hosts, body.hosts)
        search = named(audit.record.loads, "search", "banks")
        if audit.record.conventions.always_evacuates:
            found = necessary.evacuation_of(rules, search)
            evacuation = present(found, "the evacuation", "a way to place every VM")
            if excess := necessary.too_many_moves(rules, evacuation):
                audit.fail("the evacuation", "no more moves than max_moves", excess)
            audit.expect("model.reference", evacuation, body.reference)
        elif plain := necessary.plain_reference(rules, search):
            audit.expect("model.reference", plain, body.reference)
        elif fault := necessary.unsound(rules, audit.reference):
            audit.fail("model.reference", "a sound action", fault)
        elif needless := necessary.needless_move(rules, audit.reference):
            audit.fail("model.reference", "no needless move", needless)
        else:
            audit.result.trusted[CHOSEN] += 1


def check_overload(audit: Audit, rules: Rulebook) -> None:
    """The doubt about necessary moves that overload more than the placement does, and more than 1 %."""
    with audit.checking("doubts", "model"):
        accepted = sorted(one.code for one in audit.source.accepted)
        if audit.reference != rules.placement and "overload" not in accepted:
            rows = audit.banks("search").rows("search", [rules.placement, audit.reference], audit.scale)
            before, after = rows[..., 1].sum(axis=1).tolist()
            search = audit.record.loads["search"]
            for host in rules.inventory.nowhere:
                bar = audit.scale.capacity_of(host) + audit.scale.tolerance_of(host)
                before -= int((search[:, rules.home == host].sum(axis=1) > bar).sum())
            if after > before and 100 * after > audit.scale.hosts * audit.horizon * rows.shape[1]:
                audit.fail("accepted", "the doubt overload", accepted)


def _check_restarts(
    audit: Audit, layout: Layout, what: str, restarts: tuple[Restarts, ...], lacking: Iterable[int]
) -> None:
    due = [(host,) for host in sorted(set(layout.host).difference(lacking))]
    if (found := [item.lost for item in restarts]) != due:
        audit.expect(f"lost hosts in the restarts of {what}", due, found)
    elif false := next(filter(None, (false_restart(layout, item) for item in restarts)), None):
        audit.fail(f"restarts of {what}", "restarts that keep the limits and rules", false)


def check_plan(
    audit: Audit,
    rules: Rulebook,
    what: str,
    action: Action,
    moves: Moves,
    restarts: tuple[Restarts, ...] | None,
    lacking: Iterable[int] = (),
) -> bool:
    """Whether a committed action ends well, and is safe on the way.

    Any restarts are checked too: each host in use has them, unless it is one of `lacking`.
    """
    layout = Layout(rules, action)
    with audit.checking("rules", "commit"):
        if excess := necessary.too_many_moves(rules, action):
            audit.fail(what, "no more moves than max_moves", excess)
        if fault := layout.fault(rules.whole):
            audit.fail(what, "an action that keeps the rules", fault)
    with audit.checking("moves", "commit"):
        if unsafe := unsafe_move(rules, moves, action):
            audit.fail(f"moves of {what}", "legal moves that end in the action", unsafe)
    if restarts is not None:
        with audit.checking("failover", "commit"):
            _check_restarts(audit, layout, what, restarts, lacking)
    return not (fault or unsafe)


def _recorded_restarts(
    audit: Audit, rules: Rulebook, body: Commit
) -> tuple[tuple[Restarts, ...], ...] | None:
    """Those of each action, if there are any that are fit to check."""
    wanted = rules.inventory.failover != "none"
    if wanted or body.restarts is not None:
        with audit.checking("failover", "commit"):
            need(wanted, "commit.restarts", "null without failover", "a list")
            recorded = present(body.restarts, "commit.restarts", "an item for each action")
            count = len(body.actions)
            need(len(recorded) == count, "length of commit.restarts", str(count), len(recorded))
            return recorded
    return None


def _lacking(audit: Audit, rules: Rulebook, index: int, action: Action) -> Iterable[int]:
    """The hosts of a committed action that have no restarts. Only the incumbent needs no excuse for that."""
    hosts = stranded(rules, action)
    with audit.checking("failover", "commit"):
        if index > 0 and (unexcused := [host for host in hosts if host not in audit.excused]):
            found = f"the rule finds none for the VMs of {quoted(rules.host_names[unexcused[0]])}"
            audit.fail(f"commit.restarts[{index}]", "an action that has restarts", found)
    return action if hosts and isinstance(rules.inventory, EarlierInventory) else hosts


def check_moves(audit: Audit, rules: Rulebook, body: Commit) -> None:
    """Each action of the entry can be carried out, and has the restarts that it owes."""
    with audit.checking("moves", "commit"):
        actions = audit.actions(body)
        orders = present(body.moves, "commit.moves", "an order for each action")
        need(len(orders) == len(actions), "length of commit.moves", str(len(actions)), len(orders))
        recorded = _recorded_restarts(audit, rules, body)
        for index, action in enumerate(actions):
            restarts = recorded[index] if recorded else None
            lacking = _lacking(audit, rules, index, action) if recorded else ()
            what = f"commit.actions[{index}]"
            if not check_plan(audit, rules, what, action, orders[index], restarts, lacking):
                audit.result.unfinished.add("sequence")
            elif audit.record.conventions.fixed_order:
                with audit.checking("sequence", "commit"):
                    audit.expect(f"commit.moves[{index}]", order_of_moves(rules, action), orders[index])
