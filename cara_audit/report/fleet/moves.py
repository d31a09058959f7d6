"""The moves to make, and the rules that they keep."""

from cara_audit.account import moves, terms
from cara_audit.report.table import ReportTable, tabulate
from cara_audit.verify.account.case import Case
from cara_audit.verify.account.rules import named_rules
from cara_audit.verify.record.registration import Data

_REPLAYED = "Only the final placement was replayed on the loads."


def moves_table(case: Case) -> ReportTable:
    """Or the placement itself, if there was none to move from."""
    plan = case.plan
    if case.today is None:
        caption = "The host of each VM in the final placement."
        names = {"vm": "VM", "host": "Host"}
        return tabulate("placement", "Final placement", caption, names, plan.placement.items())
    columns = {"vm": "VM", "from": "From", "to": "To"}
    steps = [(move.vm, move.source, move.target) for move in plan.moves]
    if case.fleet.alike:
        caption = "The moves from your placement to the repair, tested as a whole and in no particular order."
        return tabulate("moves", "Moves", caption, columns, steps)
    caption = " ".join([moves.order(case), *moves.parted(case), _REPLAYED])
    remarks = [moves.remark(move, plan, case.fleet) for move in plan.moves]
    rows = ((k, *step, why) for k, (step, why) in enumerate(zip(steps, remarks, strict=True), 1))
    headings = {"step": "Step", **columns, "note": "Note" if any(remarks) else None}
    return tabulate("moves", f"{moves.title(case)}, in order", caption, headings, rows)


def rules_table(source: Data) -> ReportTable:
    rows = (
        (
            terms.RULES[rule.kind].partition("{label}")[0],
            rule.label,
            ", ".join(rule.vms),
            ", ".join(rule.hosts),
        )
        for rule in named_rules(source)
    )
    caption = "A label says, in the signer's words, where a rule came from."
    columns = {"rule": "Rule", "origin": "Label", "vms": "VMs", "hosts": "Hosts"}
    return tabulate("rules", "What each rule names", caption, columns, rows)
