"""What is said around a list of moves."""

from cara_audit.results import Move
from cara_audit.verify.account.case import Case
from cara_audit.verify.account.fleet import Fleet, Plan


def title(case: Case) -> str:
    """Of the moves of `case.plan`."""
    if case.plan == case.fleet.incumbent and not case.released:
        return "Necessary moves, which no test certifies"
    return "Committed moves, not yet tested" if case.waiting else "Moves"


def order(case: Case) -> str:
    """What holds between one move and the next."""
    inventory = case.source.inventory
    if inventory is None:
        return "They are in no checked order."
    kept = "Make them in this order, one at a time: each keeps the limits and rules"
    if inventory.together:
        kept += ", but VMs that belong together may be parted until the last"
    return f"{kept}. Overload and failover are not checked on the way." if inventory.failover else f"{kept}."


def remark(move: Move, plan: Plan, fleet: Fleet) -> str:
    """Why a move is not simply one from a VM's home to its goal."""
    remarks = ["off a drained host"] if move.source in fleet.drained else []
    if move.target != plan.placement[move.vm]:
        remarks.append("a stop on the way")
    elif fleet.today and move.source != fleet.today[move.vm]:
        remarks.append("on from its stop")
    return "; ".join(remarks)
