"""What is said around a list of moves."""

from collections import defaultdict
from collections.abc import Iterator

from cara_audit.account.phrases import Said, said
from cara_audit.facts.fleet import Fleet, Repair
from cara_audit.results import Move
from cara_audit.words import some

NECESSARY = "NECESSARY MOVES"  # heads a decision that releases nothing, and has moves all the same
UNTESTED = "Necessary moves, which are untested"


def title(fleet: Fleet) -> str:
    if isinstance(fleet, Repair) and fleet.waiting:
        return "Committed moves, not yet tested"
    return "Moves" if fleet.released else UNTESTED


def order(fleet: Fleet) -> str:
    """What holds between one move and the next."""
    if fleet.rules is None:
        return "They are in no checked order."
    if fleet.waiting:
        return "They are in an order that keeps the limits."
    return "Make them in this order, one at a time: each keeps the limits."


def parted(fleet: Fleet) -> Iterator[Said]:
    """`together` holds after the last move. It matters if other moves come between a group's own."""
    steps = defaultdict(list)
    for step, move in enumerate(fleet.plan.moves):
        steps[move.vm].append(step)
    labels = []
    for rule in fleet.rules.named if fleet.rules else ():
        own = [step for vm in rule.vms for step in steps[vm]] if rule.kind == "together" else []
        if own and max(own) - min(own) >= len(own):
            labels.append(rule.label)
    if labels:
        text = f"VMs that belong together ({some(labels)}) may be on different hosts until the last move."
        yield said("parted", text, labels=labels)


def source(move: Move) -> str:
    return "new" if move.source is None else move.source


def remark(move: Move, fleet: Fleet) -> str:
    """Why a move is not simply one from a VM's home to its goal."""
    remarks = ["off a drained host"] if move.source in fleet.drained else []
    if move.offline:
        remarks.append("offline")
    if move.target != fleet.plan.placement[move.vm]:
        remarks.append("a stop on the way")
    elif fleet.today and move.source != fleet.today.get(move.vm):
        remarks.append("on from its stop")
    return "; ".join(remarks)
