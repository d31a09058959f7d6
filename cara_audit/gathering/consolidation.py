"""The facts of a consolidation: how its rungs fared, and what stopped the next."""

from itertools import zip_longest

from cara_audit.facts.fleet import Cell, Consolidation, Rung
from cara_audit.gathering.case import Case, Way
from cara_audit.verify.decision.rungs import HOT
from cara_audit.verify.record import entries


def _rung(case: Case, rung: entries.Rung, test: entries.TestedRung | None, released: bool) -> Rung:
    hosts = len(set(rung.action))
    freed = case.names(rung.freed)
    moves = len({vm for vm, _ in rung.moves})
    if test is None:
        return Rung(hosts, freed, moves)
    failures = {"bet": not test.bet_passes, "blocks": test.block_passes is False, "hosts": test.hot}
    return Rung(
        hosts,
        freed,
        moves,
        overload=test.overloads / (hosts * len(case.steps("certification"))),
        result="passed" if test.passes else "failed",
        failed=tuple(name for name, failed in failures.items() if failed),
        hot=case.names(test.hot),
        released=released,
    )


def consolidation_of(case: Case, cell: Cell, ladder: entries.Ladder) -> Consolidation:
    plan = case.incumbent
    freed = case.drained
    tried = ladder.rungs[0].action if ladder.rungs else None
    released = None
    if cell.outcome == "released":
        released = next(rung for rung in ladder.rungs if rung.action == case.cell.terminal)
        plan = Way(released.action, released.moves, released.restarts)
        freed = released.freed
        tried = released.action
    tests = case.cell.decision.rungs if case.cell.decision else None
    pairs = zip_longest(ladder.rungs, tests or ())
    limits = case.source.inventory.limits if case.source.inventory else ()
    shares = case.observed.replay(
        plan.action, case.steps("certification" if case.tested else "search")
    ).shares
    return Consolidation(
        cell=cell,
        **case.shared(plan, tried, freed),
        budget=ladder.budget,
        hot=HOT,
        rungs=tuple(_rung(case, rung, test, rung is released) for rung, test in pairs),
        stop=ladder.stop.reason,
        stop_host=None if ladder.stop.host is None else case.hosts[ladder.stop.host],
        stop_limit=None if ladder.stop.limit is None else limits[ladder.stop.limit].name,
        busiest=case.hosts[max(sorted(set(plan.action)), key=shares.__getitem__)],
    )
