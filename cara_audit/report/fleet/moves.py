"""The moves to make, and the rules that they keep."""

from collections.abc import Iterator

from cara_audit.report.table import ReportTable, tabulate
from cara_audit.results import Move
from cara_audit.verify.account.fleet import Fleet, Plan
from cara_audit.verify.record.registration import Inventory
from cara_audit.words import counted, listed


def remark(move: Move, plan: Plan, fleet: Fleet) -> str:
    """Why a move is not simply one from a VM's home to its goal."""
    remarks = ["off a drained host"] if move.source in fleet.drained else []
    if move.target != plan.placement[move.vm]:
        remarks.append("a stop on the way")
    elif fleet.today and move.source != fleet.today[move.vm]:
        remarks.append("on from its stop")
    return "; ".join(remarks)


def moves_table(plan: Plan, fleet: Fleet) -> ReportTable:
    """Or the placement itself, if there was none to move from."""
    if fleet.today is None:
        caption, columns = "The host of each VM in the final placement.", {"vm": "VM", "host": "Host"}
        return tabulate("placement", "Final placement", caption, columns, plan.placement.items())
    columns = {"vm": "VM", "from": "From", "to": "To"}
    if fleet.alike:
        caption = "The moves from your placement to the repair, tested as a whole and in no particular order."
        return tabulate("moves", "Moves", caption, columns, ((m.vm, m.source, m.target) for m in plan.moves))
    caption = (
        "Make them in this order, one at a time: each keeps the limits and rules, and VMs that belong "
        "together are so again after the last. Only the final placement was replayed on the loads."
    )
    remarks = [remark(move, plan, fleet) for move in plan.moves]
    rows = (
        (k, m.vm, m.source, m.target, why)
        for k, (m, why) in enumerate(zip(plan.moves, remarks, strict=True), 1)
    )
    headings = {"step": "Step", **columns, "note": "Note" if any(remarks) else None}
    return tabulate("moves", "Moves, in order", caption, headings, rows)


def rules(inventory: Inventory | None) -> Iterator[str]:
    """What the moves were held to, so that a reader sees a rule that was never given."""
    if inventory is None:
        yield "This ledger has no inventory: its hosts are alike, with no limit on memory and no rules."
        return
    limits, clusters = [limit.name for limit in inventory.limits], len(set(inventory.clusters))
    yield (
        f"Limits on each host: {listed(limits)}."
        if limits
        else "No limit on memory or any other size was given."
    )
    given = [
        *([counted(clusters, "cluster") + " that no VM leaves"] if clusters > 1 else []),
        *([counted(len(inventory.pinned), "pinned VM")] if inventory.pinned else []),
        *([counted(len(inventory.apart), "group") + " kept apart"] if inventory.apart else []),
        *([counted(len(inventory.together), "group") + " kept together"] if inventory.together else []),
        *([counted(len(inventory.drained), "drained host")] if inventory.drained else []),
    ]
    yield f"Rules: {listed(given)}." if given else "No rule was given on where a VM may run."
