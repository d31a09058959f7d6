"""The first lines of `show`: what the verifier would say if every entry were true."""

from collections.abc import Iterator
from dataclasses import replace

from cara_audit.report import trust
from cara_audit.report.fleet.lead import lead
from cara_audit.report.fleet.moves import remark
from cara_audit.report.reading import Reading
from cara_audit.verify.account.facts import Facts
from cara_audit.verify.account.warnings import warnings_on
from cara_audit.verify.decision.endpoints import Scale
from cara_audit.verify.decision.outcome import CellOutcome, compare, with_test
from cara_audit.verify.record.entries import Commit, Decision, Evaluation


def recorded_cell(reading: Reading, scale: Scale) -> CellOutcome:
    """A fleet's one cell, from its entries and rows as they stand."""
    cell = CellOutcome("fleet", scale, reading.body(Commit, "fleet"), reading.optional(Decision, "fleet"))
    actions = (*cell.commit.actions, *(cell.decision.actions if cell.decision else ()))
    if any(len(action) != reading.study.source.cell_vms for action in actions):
        raise ValueError("an action has the wrong number of VMs")
    if cell.decision and cell.decision.policies["cara"].test:
        cell = with_test(cell, reading.burdens(cell.decision), cell.decision.actions)
    if evaluation := reading.optional(Evaluation, "fleet"):
        rows = reading.burdens(evaluation)
        cell = replace(cell, evaluation=compare(scale, rows[0], rows[evaluation.policies["cara"]]))
    return cell


def summary_of(facts: Facts) -> Iterator[str]:
    if facts.data and facts.fleet:
        yield from lead(facts, facts.data, facts.fleet)
        yield from (f"Warning: {sentence}" for sentence in warnings_on(facts))
    if facts.data and facts.data.repeats:
        yield f"Warning: {facts.data.repeats:,} of the scenes repeat an earlier one."
    if facts.departures:
        yield from trust.departures(facts)


def moves_of(facts: Facts) -> tuple[str, tuple[str, ...]]:
    """A title, and the moves to make or, while the test is awaited, those that are committed."""
    if (fleet := facts.fleet) is None:
        return "", ()
    plan, title = fleet.terminal or fleet.incumbent, "Moves"
    if fleet.committed and facts.cells[0].outcome == "forwarded":
        plan, title = fleet.committed, "Committed moves, not yet tested"
    lines = ((f"{m.vm}: {m.source} -> {m.target}", remark(m, plan, fleet)) for m in plan.moves)
    title += ", in no particular order" if fleet.alike else ", in order"
    return title, tuple(f"{move} ({why})" if why else move for move, why in lines)
