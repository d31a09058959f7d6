"""A consolidation's checks in order. The verifier decides every cluster itself, and then compares.

| Check | Holds if |
|---|---|
| `ladder` | the terms are the registered ones, each rung frees what it may, and each stop can be true |
| `oversize`, `losses` | exactly the oversize VMs are named, and each rung has every loss |
| `least` | each ladder has the bound that the inventory gives |
| `rules`, `moves`, `failover` | each rung, tested or not, can be carried out, and so can its restarts |
| `plans` | each rung's stake is the one fitted on the learning bank |
| `reserve`, `overloads` | each condition was taken at its factor |
| `wealth`, `blocks`, `hot`, `memory` | each of the four tests fails in just the conditions that are named |
| `stopping` | the tested rungs are the committed ones, in order, up to the first that fails |
| `newest`, `terminal` | the last rung that passed and holds on Evaluation is released |
| `saved`, `growth` | the freed hosts add up to the saving, and each plan carries its room and no more |
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction

from cara_audit.verify.checks import LADDER_CHECKS
from cara_audit.verify.consolidation import clustered, pooled
from cara_audit.verify.consolidation.conditions import Gauge
from cara_audit.verify.consolidation.outcome import NO_RESERVE, Cluster, Consolidation, Terms
from cara_audit.verify.consolidation.trials import Banks, Bench, decide, gains, is_steady
from cara_audit.verify.decision import lattice
from cara_audit.verify.decision.audit import Audit, named, present
from cara_audit.verify.decision.certification import blocks_on
from cara_audit.verify.decision.endpoints import Scale
from cara_audit.verify.record import ladders

HISTORY_RESERVE = 1100
SHARED_CHECKS = ("rules", "moves", "failover", "plans", "wealth", "blocks", "newest", "terminal")
HEURISTIC = "rungs from a heuristic, checked but not found again"


def tolerated(scale: Scale) -> tuple[int, ...]:
    """The load that each host may carry."""
    return tuple(size + scale.tolerance_of(host) for host, size in enumerate(scale.capacities or ()))


def tolerated_memory(sizes: Iterable[int], tolerance: Fraction) -> tuple[int, ...]:
    return tuple(size + int(tolerance * size) for size in sizes)


def _terms(audit: Audit) -> Terms:
    settings = audit.settings
    memory = present(audit.source.inventory, "source.inventory", "an inventory").memory_use
    history = audit.source.kind == "history"
    is_pooled = audit.record.conventions.pooled
    return Terms(
        budget=present(settings.budget, "settings.budget", "a budget"),
        growth=settings.growth,
        level=audit.scale.level,
        horizon=audit.horizon,
        blocks=blocks_on(settings.certification_scenes, audit.scale.level) if history else None,
        least_reserve=HISTORY_RESERVE if history and not is_pooled else NO_RESERVE,
        capacities=tolerated(audit.scale),
        memory=tolerated_memory(memory.capacities, Fraction(settings.tolerance)) if memory else None,
        pooled=is_pooled,
    )


def _banks(audit: Audit, terms: Terms) -> Banks:
    """A pooled ladder learnt on the Search bank, and Evaluation had no say in it."""
    loads = audit.record.loads
    if terms.pooled:
        loads = {"learning": loads["search"]} | {
            role: loads[role] for role in loads.keys() & {"certification"}
        }
    return {role: bank.transpose(1, 0, 2).reshape(bank.shape[1], -1) for role, bank in loads.items()}


def _check_stakes(audit: Audit, terms: Terms, cluster: Cluster, banks: Banks) -> None:
    gauge = Gauge(terms, cluster, banks["learning"])
    for number, rung in enumerate(cluster.rungs):
        found = next(gauge.replay(rung, terms.least_reserve))
        stake = lattice.fit_plan(gains(terms, found))[0] if found.by_host else 255  # every scene wins
        audit.expect(f"stake of rung {number} of cluster {cluster.name!r}", stake, rung.stake)


def outcome_of(clusters: Sequence[Cluster]) -> str:
    if any(cluster.tested.released is not None and not cluster.final.idle for cluster in clusters):
        return "released"
    return "empty" if all(rung.idle for cluster in clusters for rung in cluster.rungs) else "rejected"


def _is_uneven(terms: Terms, cluster: Cluster, banks: Banks) -> bool:
    """A signer is spared the block test by calling a history scenes."""
    if terms.blocks or cluster.tested.released is None:
        return False
    loads = banks["certification"]
    blocks = blocks_on(loads.shape[1] // terms.horizon, terms.level)
    conditions = Bench(replace(terms, memory=None), cluster, loads).conditions(cluster.final)
    return not all(is_steady(terms, found, blocks) for found, _ in conditions)


def _decided(committed: Consolidation, banks: Banks, recovered: bool) -> Consolidation:
    terms = committed.terms
    forwarded = committed.outcome == "forwarded"
    if forwarded:
        named(banks, "certification", "banks")
    clusters = tuple(replace(cluster, tested=decide(terms, cluster, banks)) for cluster in committed.clusters)
    outcome = outcome_of(clusters)
    if recovered:
        return replace(committed, outcome="recovered", decided=True, withheld=outcome if forwarded else None)
    uneven = any(_is_uneven(terms, cluster, banks) for cluster in clusters)
    return replace(committed, clusters=clusters, outcome=outcome, decided=True, uneven=uneven)


def _checked(audit: Audit) -> Consolidation | None:
    rules = present(audit.rules, "source.inventory", "an inventory")
    terms = _terms(audit)
    banks = _banks(audit, terms)
    entries = pooled if terms.pooled else clustered
    blocks = audit.body(ladders.Commit).blocks
    if blocks or terms.blocks:
        with audit.checking("blocks", "commit"):
            audit.expect("commit.blocks", terms.blocks, blocks)
    clusters = tuple(entries.read_commit(audit, rules, terms, banks))
    if not (audit.quick or audit.result.findings):
        with audit.checking("plans", "commit"):
            for cluster in clusters:
                if cluster.rungs and not audit.result.findings:
                    _check_stakes(audit, terms, cluster, banks)
    if audit.result.findings:
        return None
    rungs = sum(len(cluster.rungs) for cluster in clusters)
    audit.result.trusted[HEURISTIC] += 0 if audit.source.candidate else rungs
    ours = Consolidation(terms, audit.scale, clusters, "forwarded" if rungs else "empty", decided=False)
    if audit.has(ladders.Decision):
        with audit.checking("stopping", "decision"):
            ours = _decided(ours, banks, audit.body(ladders.Decision).recovered)
            if terms.pooled:
                pooled.check_decision(audit, ours, banks)
            else:
                ours = clustered.check_decision(audit, ours, banks)
    return ours


def check_consolidation(audit: Audit) -> Consolidation | None:
    """None until there is a commitment, or if a check fails. The first that fails ends the others."""
    ours = None
    if audit.has(ladders.Commit) and not audit.result.findings:
        with audit.checking("ladder", "commit"):
            ours = _checked(audit)
    if audit.result.findings:
        audit.result.unfinished.update(LADDER_CHECKS, SHARED_CHECKS)
    return None if audit.failed else ours
