"""The stages of one cell. Each is a pure function of the cell's dossier and the banks just opened."""

import dataclasses
import functools
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from cara_audit.engine.exact.lattice import UnresolvedError
from cara_audit.engine.kernel import Array
from cara_audit.engine.placement import model
from cara_audit.engine.placement.actions import Action, best_labels, host_count, moves
from cara_audit.engine.placement.burdens import counts_of, replay, replay_bank
from cara_audit.engine.placement.feasibility import Problem, demand_of, structural
from cara_audit.engine.proposals.pools import Pools
from cara_audit.engine.scenes.banks import Bank
from cara_audit.engine.search.blocks import inventory
from cara_audit.engine.search.certificate import Candidate, Cells, Scorer, margins
from cara_audit.engine.search.orders import CertificateOrder, DirectionalOrder
from cara_audit.engine.search.top import Outcome, top_actions
from cara_audit.engine.stages.certification import certify
from cara_audit.engine.stages.cover import portfolio
from cara_audit.engine.stages.dossier import Dossier, Record, distinct, record, record_with_rows, scale_of
from cara_audit.engine.stages.evaluation import totals
from cara_audit.engine.stages.guard import screen
from cara_audit.engine.stages.route import choose
from cara_audit.protocol.settings import GENERATORS

POOL_POLICIES = ("global96", "ils", "alns")


def _scorer(dossier: Dossier, loads: Array, anchor: Action, hosts: int) -> Scorer:
    settings = dossier.cell.settings
    ratio = settings.ratio(settings.search_scenes)
    return Scorer(loads, scale_of(dossier.cell, hosts), anchor, ratio, settings.exact_level)


def establish(dossier: Dossier, generators: tuple[str, ...], fit: Bank, search: Bank) -> list[Record]:
    """The model, and then the incumbent or, in a development cell, every generator's direct action."""
    cell, settings, fit_loads, loads = dossier.cell, dossier.cell.settings, fit.whole(), search.whole()
    fitted = model.fit(fit_loads, cell.grid, settings)
    demand = demand_of(fitted, settings)
    reference = cell.placement or structural(demand)
    problem, hosts = (
        Problem.of(demand, reference, bool(cell.placement), settings.max_moves),
        host_count(reference),
    )
    first = record("model", cell, reference=list(reference), hosts=hosts, **fitted.to_json())
    scorer = _scorer(dossier, loads, reference, hosts)
    pools = Pools(problem, settings, scorer.scale, loads)
    if cell.development:
        direct = {
            name: list(scorer.best(pool, 1)[0].action) if (pool := pools.of(name)) else None
            for name in GENERATORS
        }
        return [first, record("direct", cell, pools=pools.to_json(), actions=direct)]
    generator = "placement" if cell.placement else next((name for name in generators if pools.of(name)), None)
    action = scorer.best(pools.of(generator), 1)[0].action if generator in GENERATORS else reference
    if generator is not None:
        for name in POOL_POLICIES:
            if name in settings.policies or name == settings.seeds:
                pools.of(name)
        if settings.seeds == "recomposition":
            pools.recompose(action, fit_loads)
    fields = {"generator": generator, "action": list(action), "hosts": host_count(action)}
    return [first, record("incumbent", cell, pools=pools.to_json(), **fields)]


def admissible(candidate: Action, incumbent: Action, max_moves: int | None) -> bool:
    """Whether another optimiser's placement may be tested against the incumbent."""
    if candidate == incumbent or host_count(candidate) > host_count(incumbent):
        return False
    return max_moves is None or moves(candidate, incumbent, best_labels(candidate, incumbent)) <= max_moves


def propose(dossier: Dossier, search: Bank) -> list[Record]:
    """Every proposer's top P on the Search bank."""
    cell, settings, incumbent, problem = (
        dossier.cell,
        dossier.cell.settings,
        dossier.incumbent,
        dossier.problem,
    )
    loads, scale = search.whole(), dossier.scale
    scorer = _scorer(dossier, loads, incumbent, scale.hosts)
    pools = {name: set(map(tuple, pool)) for name, pool in dossier["incumbent"]["pools"].items()}
    seeds = sorted(pools[settings.seeds] | {incumbent})
    stock = functools.cache(lambda: inventory(seeds, problem, loads, scale, settings))

    def outcome_of(policy: str) -> Outcome:
        if policy in POOL_POLICIES:
            best = scorer.best(pools[policy] - {incumbent}, settings.prefix_size)
            return Outcome("complete", tuple(candidate.action for candidate in best))
        if policy == "cara" and cell.candidate:
            return Outcome(
                "complete", (cell.candidate,) * admissible(cell.candidate, incumbent, settings.max_moves)
            )
        order = (
            CertificateOrder(scorer, settings.bound)
            if policy == "cara"
            else DirectionalOrder(replay(loads, problem.reference, scale), scale, settings.exact_level)
        )
        return top_actions(stock(), order, incumbent, settings)

    proposals = {}
    for policy in settings.proposers:
        try:
            outcome = outcome_of(policy)
            prefix = [scorer.score(action).to_json() for action in outcome.prefix]
        except UnresolvedError:
            outcome, prefix = Outcome("unresolved"), []
        work = outcome.work and dataclasses.asdict(outcome.work)
        proposals[policy] = {"status": outcome.status, "prefix": prefix, "work": work}
    return [record("search", cell, policies=proposals)]


def _held_out(dossier: Dossier, bank: Bank, folds: int) -> Callable[[Candidate], list[Cells]]:
    """Scores a candidate on each fold of a bank, with the plans it already has."""
    settings, scale, loads = dossier.cell.settings, dossier.scale, bank.whole()
    anchor = counts_of(replay(loads, dossier.incumbent, scale), scale)
    ratio, level = settings.ratio(loads.shape[2] // folds), settings.exact_level

    @functools.cache
    def score(candidate: Candidate) -> list[Cells]:
        differences = anchor - counts_of(replay(loads, candidate.action, scale), scale)
        parts = (np.ascontiguousarray(differences[:, fold::folds]) for fold in range(folds))
        return [margins(part, candidate.plans, ratio, level) for part in parts]

    return score


def _unless_unresolved(select: Callable[[str], dict[str, Any]], policy: str) -> dict[str, Any] | None:
    try:
        return select(policy)
    except UnresolvedError:
        return None


def cover(dossier: Dossier, bank: Bank) -> list[Record]:
    settings, prefixes = dossier.cell.settings, dossier.prefixes
    score = _held_out(dossier, bank, settings.folds)

    def select(policy: str) -> dict[str, Any]:
        scores = [score(candidate) for candidate in prefixes[policy]]
        texts = [[list(map(str, cells)) for cells in folds] for folds in scores]
        return {"scores": texts, "portfolio": portfolio(scores, settings.portfolio_size)}

    return [record("cover", dossier.cell, policies={p: _unless_unresolved(select, p) for p in prefixes})]


def route(dossier: Dossier, bank: Bank) -> list[Record]:
    prefixes, portfolios, score = dossier.prefixes, dossier.portfolios, _held_out(dossier, bank, 1)

    def select(policy: str) -> dict[str, Any]:
        scores = [score(prefixes[policy][position])[0] for position in portfolios[policy]]
        return {
            "scores": [list(map(str, cells)) for cells in scores],
            "choice": portfolios[policy][choose(scores)],
        }

    return [record("route", dossier.cell, policies={p: _unless_unresolved(select, p) for p in portfolios})]


def _why_unrouted(dossier: Dossier, policy: str) -> str:
    if dossier.structural:
        return "structural"
    proposal = dossier["search"]["policies"][policy]
    if proposal["status"] != "complete":
        return str(proposal["status"])
    return "unresolved" if proposal["prefix"] else "empty"


def commit(dossier: Dossier, guard: Bank | None = None) -> list[Record]:
    """Screen the routed actions, and fix all that Certification will test."""
    cell, settings, scale, prefixes = dossier.cell, dossier.cell.settings, dossier.scale, dossier.prefixes
    routed = {policy: prefixes[policy][choice] for policy, choice in dossier.choices.items()}
    actions = distinct([dossier.incumbent, *(candidate.action for candidate in routed.values())])
    rows = None if guard is None else replay_bank(guard, actions, scale)
    policies: dict[str, dict[str, Any]] = {}
    for policy in settings.proposers:
        if rows is None or policy not in routed:
            policies[policy] = dict.fromkeys(("action", "plans", "raw", "vetoes"))
            policies[policy]["outcome"] = _why_unrouted(dossier, policy)
            continue
        position = actions.index(routed[policy].action)
        result = screen(rows[0], rows[position], scale, Fraction(settings.guard_threshold))
        policies[policy] = {
            "outcome": result.outcome,
            "action": position,
            "plans": list(routed[policy].plans),
            "raw": str(result.raw),
            "vetoes": list(result.vetoes),
        }
    spent = any(commitment["outcome"] == "forwarded" for commitment in policies.values())
    fields = {
        "bank": f"{cell.name}/certification" if spent else None,
        "scenes": settings.certification_scenes,
    }
    return [record_with_rows("commit", cell, actions, rows, policies=policies, **fields)]


def decide(dossier: Dossier, bank: Bank | None = None) -> list[Record]:
    """Certify each forwarded action once. With no bank to read, a forwarded cell is a recovered one."""
    settings, scale, committed = dossier.cell.settings, dossier.scale, dossier.actions("commit")
    commitments = dossier["commit"]["policies"]
    forwarded = [policy for policy in settings.proposers if commitments[policy]["outcome"] == "forwarded"]
    actions = distinct([committed[0], *(committed[commitments[policy]["action"]] for policy in forwarded)])
    recovered = bool(forwarded) and bank is None
    rows = None if bank is None else replay_bank(bank, actions, scale)
    outcomes = {policy: commitments[policy]["outcome"] for policy in settings.proposers}
    outcomes["incumbent"] = "structural" if outcomes["cara"] == "structural" else "incumbent"
    policies: dict[str, dict[str, Any]] = {
        policy: {"outcome": "recovered" if recovered else outcome, "action": 0, "test": None}
        for policy, outcome in outcomes.items()
    }
    if rows is not None:
        test = functools.cache(lambda k, plans: certify(rows[0], rows[k], plans, scale, settings.exact_level))
        for policy in forwarded:
            position = actions.index(committed[commitments[policy]["action"]])
            result = test(position, tuple(commitments[policy]["plans"]))
            outcome, terminal = ("released", position) if result.releases else ("rejected", 0)
            policies[policy] = {"outcome": outcome, "action": terminal, "test": result.to_json()}
    return [record_with_rows("decision", dossier.cell, actions, rows, recovered=recovered, policies=policies)]


def evaluate(dossier: Dossier, kind: str, bank: Bank) -> list[Record]:
    """Replay the terminal actions, or a development cell's direct ones."""
    if dossier.cell.development:
        direct = dossier["direct"]["actions"]
        first, chosen = (
            tuple(dossier["model"]["reference"]),
            {g: tuple(direct[g]) for g in GENERATORS if direct[g]},
        )
    else:
        first = dossier.terminal("incumbent")
        chosen = {policy: dossier.terminal(policy) for policy in dossier.cell.settings.policies}
    actions, scale = distinct([first, *chosen.values()]), dossier.scale
    rows = replay_bank(bank, actions, scale)
    fields = {
        "policies": {name: actions.index(action) for name, action in chosen.items()},
        "totals": [{key: str(value) for key, value in totals(part, scale).items()} for part in rows],
    }
    return [record_with_rows(kind, dossier.cell, actions, rows, **fields)]
