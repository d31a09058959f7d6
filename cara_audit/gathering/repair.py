"""The facts of a repair: its test or, if nothing was released, what stood in the way."""

from collections import defaultdict

import msgspec
import numpy as np

from cara_audit.facts.fleet import Barred, Calm, Certificate, Repair, Search, Veto
from cara_audit.facts.study import MEASURES
from cara_audit.gathering.case import Case, Way
from cara_audit.verify.decision.failover import stranded
from cara_audit.verify.decision.outcome import CellOutcome
from cara_audit.verify.decision.rules import Layout, Rulebook
from cara_audit.verify.own.recorded import best_labels
from cara_audit.verify.record.entries import Commit, Model, Proposal
from cara_audit.verify.record.registration import Data
from cara_audit.verify.record.shapes import Action

_MODEL_CAPACITY = 2**20


def way_to(source: Data, commit: Commit, action: Action) -> Way:
    """To one of the commitment's actions."""
    if source.placement is None:
        return Way(action)
    today = source.placement.action
    if commit.moves is None:
        labels = best_labels(action, today)
        action = tuple(labels[host] for host in action)
        return Way(action, tuple((vm, host) for vm, host in enumerate(action) if host != today[vm]))
    position = commit.actions.index(action)
    return Way(action, commit.moves[position], commit.restarts[position] if commit.restarts else ())


def _stranded(case: Case, plan: Way) -> tuple[list[int], list[int]]:
    """Under the plan, if it lacks the restarts that were asked for or moves without them; and today."""
    if case.rules is None or case.today is None:
        return [], []
    if case.rules.inventory.failover == "full":
        return stranded(case.rules, plan.action) if len(plan.restarts) < len(case.in_use(plan)) else [], []
    after = stranded(case.rules, plan.action) if plan.moves else []
    return after, stranded(case.rules, case.today) if after else []


def _oversized(case: Case, model: Model | None) -> tuple[str, ...]:
    if model is None:
        return ()
    alone = np.max(model.mean, axis=1) + float(case.study.settings.z) * np.sqrt(model.variance)
    return tuple(case.source.vms[vm] for vm in np.flatnonzero(alone > _MODEL_CAPACITY).tolist())


def _veto(case: Case, routed: Way, gains: tuple[int, ...]) -> Veto:
    before, after = (case.means(way, "evaluation") for way in (case.incumbent, routed))
    return Veto(tuple(name for name, gain in zip(MEASURES, gains, strict=True) if gain < 0), before, after)


def _one_to_spare(case: Case) -> bool:
    """False where the limits alone need every host that is in use."""
    used = case.in_use(case.incumbent)
    if case.today is None or len(used) == 1:
        return False
    sizes = ((sum(limit.vms), [limit.hosts[host] for host in used]) for limit in case.limits)
    return all(taken <= sum(hosts) - min(hosts) for taken, hosts in sizes)


def _calm(case: Case) -> Calm | None:
    """Later scenes are looked at only once they can no longer be a test."""
    search = case.steps("search")
    if case.observed.replay(case.cell.incumbent, search).rows[:, 0].any():
        return None
    if not case.cell.decided:
        return Calm(False, 0.0, False)
    overloaded = case.observed.replay(case.cell.incumbent, range(case.observed.table.shape[1])).rows[:, 0] > 0
    later = overloaded[search.stop // case.source.horizon :]
    return Calm(bool(overloaded.any()), int(later.sum()) / max(len(later), 1), _one_to_spare(case))


def _fullness(case: Case) -> float:
    """On the test's loads, once they have been read. Drained hosts have no capacity to give."""
    inventory = case.source.inventory
    clusters = defaultdict(list)
    for host, name in enumerate(inventory.clusters if inventory else [""] * case.scale.hosts):
        if host not in case.drained:
            clusters[name].append(host)
    steps = case.steps("certification" if case.tested else "search")
    return case.observed.fullness(case.cell.incumbent, steps, clusters.values())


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


def _search(case: Case, proposal: Proposal, claims: tuple[str, ...] | None) -> Search:
    scale = case.scale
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
        unclaimed=best is not None and not claims,
        hosts=scale.hosts,
        no_block=proposal.work is not None and proposal.work.blocks == 0,
        frozen=rules is not None and Layout(rules, case.cell.incumbent).frozen(),
        barred=_barred(case, rules) if rules and not case.source.candidate else None,
        always=bool(overloaded.all() and after[:, 0].all()),
        kappa=float(scale.raw(before).max()) if 2 * saturated[overloaded].sum() > overloaded.sum() else None,
    )


def repair_of(case: Case, checked: CellOutcome) -> Repair:
    cell = case.cell
    commit = checked.commit
    commitment = commit.policies["cara"]
    test = checked.decision.policies["cara"].test if checked.decision else None
    routed = way_to(case.source, commit, cell.action) if cell.action else None
    plan = routed if routed and cell.outcome in ("released", "forwarded") else case.incumbent
    early = calm = search = None
    if cell.outcome != "released":
        calm = _calm(case)
        if checked.search and not calm:
            search = _search(case, checked.search.policies["cara"], commitment.claims)
    elif case.today and commit.moves and not case.incumbent.moves:
        early = case.observed.early_gain(case.today, plan.moves, case.steps("certification"))
    after, before = _stranded(case, plan)
    newest = test.newest if test and cell.outcome == "rejected" else None
    return Repair(
        cell=cell,
        **case.shared(plan, routed, case.drained, checked.evaluation is not None),
        incumbent=case.named(case.incumbent),
        stranded=case.names(after),
        stranded_today=case.names(before),
        oversized=_oversized(case, checked.model),
        committed=case.named(routed) if routed else None,
        bets=commitment.plans or (),
        vetoes=commitment.vetoes or (),
        projection=commitment.projection,
        edges=commit.blocks.edges if commit.blocks else (),
        test=msgspec.convert(test, Certificate, from_attributes=True) if test else None,
        veto=_veto(case, routed, newest) if routed and newest else None,
        early=early,
        calm=calm,
        fullness=0.0 if cell.outcome == "released" else _fullness(case),
        search=search,
    )
