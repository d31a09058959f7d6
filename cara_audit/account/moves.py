"""What is said around a list of moves."""

from collections.abc import Iterator

from cara_audit.account.figures import percent
from cara_audit.results import Move
from cara_audit.verify.account.case import Case
from cara_audit.verify.account.fleet import Fleet, Plan
from cara_audit.words import some


def title(case: Case) -> str:
    """Of the moves of `case.plan`."""
    if case.plan == case.fleet.incumbent and not case.released:
        return "Necessary moves, which no test certifies"
    return "Committed moves, not yet tested" if case.waiting else "Moves"


def order(case: Case) -> str:
    """What holds between one move and the next."""
    if case.source.inventory is None:
        return "They are in no checked order."
    if case.waiting:
        return "They are in an order that keeps the limits."
    return "Make them in this order, one at a time: each keeps the limits."


def parted(case: Case) -> Iterator[str]:
    """`together` holds after the last move, and not between two."""
    groups = case.source.inventory.together if case.source.inventory else ()
    moved = {move.vm for move in case.plan.moves}
    labels = [group.label for group in groups if any(case.source.vms[vm] in moved for vm in group.vms)]
    if labels:
        yield f"VMs that belong together ({some(labels)}) may be on different hosts until the last move."


def for_headroom(case: Case) -> Iterator[str]:
    """What the last moves of a repair buy, if the first ones remove as much overload."""
    if (early := case.early_gain()) is None:
        return
    first = "move alone removes" if early.moves == 1 else f"{early.moves:,} moves remove"
    yield (
        f"Only observed: in the test, the first {first} as much overload. The rest is for headroom: the "
        f"fullest host peaks at {percent(early.final_peak)} of its capacity, against {percent(early.peak)} "
        "without it. --max-moves asks for a shorter repair."
    )


def remark(move: Move, plan: Plan, fleet: Fleet) -> str:
    """Why a move is not simply one from a VM's home to its goal."""
    remarks = ["off a drained host"] if move.source in fleet.drained else []
    if move.target != plan.placement[move.vm]:
        remarks.append("a stop on the way")
    elif fleet.today and move.source != fleet.today[move.vm]:
        remarks.append("on from its stop")
    return "; ".join(remarks)
