"""The facts of a repair: its test or, if nothing was released, what stood in the way."""

import msgspec
import numpy as np

from cara_audit.facts.fleet import Barred, Calm, Cell, Certificate, Repair, Search
from cara_audit.gathering.case import Case
from cara_audit.verify.decision.rules import Layout, Rulebook
from cara_audit.verify.record.entries import Proposal


def _one_to_spare(case: Case) -> bool:
    """False where the limits alone need every host that is in use."""
    used = set(case.cell.incumbent)
    if case.today is None or len(used) == 1:
        return False
    for limit in case.source.inventory.limits if case.source.inventory else ():
        sizes = [limit.hosts[host] for host in used]
        if sum(limit.vms) > sum(sizes) - min(sizes):
            return False
    return True


def _calm(case: Case) -> Calm | None:
    """Later scenes are looked at only once they can no longer be a test."""
    search = case.steps("search")
    if case.observed.replay(case.cell.incumbent, search).rows[:, 0].any():
        return None
    if case.cell.decision is None:
        return Calm(False, 0.0, False)
    overloaded = case.observed.replay(case.cell.incumbent, range(case.observed.table.shape[1])).rows[:, 0] > 0
    later = overloaded[search.stop // case.source.horizon :]
    return Calm(bool(overloaded.any()), int(later.sum()) / max(len(later), 1), _one_to_spare(case))


def _barred(case: Case, rules: Rulebook) -> Barred | None:
    incumbent = case.cell.incumbent
    busiest = int(np.argmax(case.observed.replay(incumbent, case.steps("search")).shares))
    peaks = case.observed.host_loads(incumbent, case.steps("search")).max(axis=1)
    idlest = int(np.argmin(np.where(rules.drained, np.inf, peaks / rules.capacities)))
    vms = [vm for vm, host in enumerate(incumbent) if host == busiest]
    layout = Layout(rules, incumbent)
    if idlest == busiest or any(layout.legal(vm, idlest) for vm in vms):
        return None
    layout.move(vms[0], idlest)
    return Barred(case.hosts[busiest], case.hosts[idlest], str(layout.refusal(vms[0])))


def _search(case: Case, proposal: Proposal) -> Search:
    scale = case.cell.scale
    best = proposal.prefix[0] if proposal.prefix else None
    before = case.observed.replay(case.cell.incumbent, case.steps("search")).rows
    after = case.observed.replay(best.action, case.steps("search")).rows if best else before
    overloaded = before[:, 0] > 0
    saturated = (scale.severity(before) == 1) & (scale.severity(after) == 1)
    # Only a whole search that found nothing needs the rules asked.
    rules = case.rules if best is None and proposal.status == "complete" else None
    return Search(
        status=proposal.status,
        margins=best.cells if best else None,
        unclaimed=best is not None and not case.cell.commit.policies["cara"].claims,
        hosts=scale.hosts,
        no_block=proposal.work is not None and proposal.work.blocks == 0,
        frozen=rules is not None and Layout(rules, case.cell.incumbent).frozen(),
        barred=_barred(case, rules) if rules and not case.source.candidate else None,
        always=bool(overloaded.all() and after[:, 0].all()),
        kappa=float(scale.raw(before).max()) if 2 * saturated[overloaded].sum() > overloaded.sum() else None,
    )


def repair_of(case: Case, cell: Cell) -> Repair:
    commit = case.cell.commit
    commitment = commit.policies["cara"]
    test = case.cell.decision.policies["cara"].test if case.cell.decision else None
    routed = case.way_to(cell.action) if cell.action else None
    plan = routed if routed and cell.outcome in ("released", "forwarded") else case.incumbent
    early = calm = search = None
    if cell.outcome != "released":
        calm = _calm(case)
        if case.cell.search and not calm:
            search = _search(case, case.cell.search.policies["cara"])
    elif case.today and commit.moves and not case.incumbent.moves:
        early = case.observed.early_gain(case.today, plan.moves, case.steps("certification"))
    return Repair(
        cell=cell,
        **case.shared(plan, routed.action if routed else None, case.drained),
        committed=case.named(routed) if routed else None,
        bets=commitment.plans or (),
        vetoes=commitment.vetoes or (),
        projection=commitment.projection,
        edges=commit.blocks.edges if commit.blocks else (),
        test=msgspec.convert(test, Certificate, from_attributes=True) if test else None,
        early=early,
        calm=calm,
        search=search,
    )
