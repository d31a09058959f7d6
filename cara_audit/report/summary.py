"""The first lines of `show`: what the verifier would say if every entry were true."""

from collections.abc import Iterator
from dataclasses import replace

from cara_audit.account import moves, terms
from cara_audit.account.advice import advice
from cara_audit.account.lead import findings
from cara_audit.account.warnings import warnings_on
from cara_audit.report.reading import Reading
from cara_audit.verify.account.case import case_of
from cara_audit.verify.account.facts import Facts, gather
from cara_audit.verify.decision.endpoints import Scale
from cara_audit.verify.decision.necessary import plain_reference
from cara_audit.verify.decision.outcome import CellOutcome, compare, with_test
from cara_audit.verify.decision.rules import rules_of
from cara_audit.verify.record.entries import Commit, Decision, Evaluation, Model, Search
from cara_audit.verify.record.registration import Data
from cara_audit.verify.record.spans import banks_of


def _recorded_cell(reading: Reading, scale: Scale) -> CellOutcome:
    cell = CellOutcome(
        "fleet",
        scale,
        reading.body(Commit, "fleet"),
        reading.optional(Decision, "fleet"),
        model=reading.body(Model, "fleet"),
        search=reading.optional(Search, "fleet"),
    )
    actions = (*cell.commit.actions, *(cell.decision.actions if cell.decision else ()))
    if any(len(action) != reading.study.source.cell_vms for action in actions):
        raise ValueError("an action has the wrong number of VMs")
    if cell.decision and cell.decision.policies["cara"].test:
        cell = with_test(cell, reading.burdens(cell.decision), cell.decision.actions)
    if evaluation := reading.optional(Evaluation, "fleet"):
        rows = reading.burdens(evaluation)
        cell = replace(cell, evaluation=compare(scale, rows[0], rows[evaluation.policies["cara"]]))
    return cell


def recorded_facts(reading: Reading, source: Data, scale: Scale) -> Facts:
    """Of a fleet, from its entries, rows and loads as they stand."""
    study = reading.study
    steps = source.steps + (study.later.steps if study.later else 0)
    table = reading.ledger.loads(len(source.vms), steps)
    cell = _recorded_cell(reading, scale)
    if rules := rules_of(study.settings, source):
        search = banks_of(study, study.cells["fleet"], table)["search"]
        cell = replace(cell, chosen=study.format > 2 and plain_reference(rules, search) is None)
    return gather(study, [cell], {}, None, table)


def summary_of(facts: Facts) -> Iterator[str]:
    if facts.fleet:
        yield from findings(facts)
        yield from (f"Warning: {sentence}" for sentence in warnings_on(facts))
        yield from advice(facts)
    if facts.data and facts.data.repeats:
        yield f"Warning: {facts.data.repeats:,} of the scenes repeat an earlier one."
    if facts.departures:
        yield from terms.departures(facts)


def moves_of(facts: Facts) -> tuple[str, tuple[str, ...]]:
    """A title, and the moves to make or, while the test is awaited, those that are committed."""
    if (case := case_of(facts)) is None:
        return "", ()
    lines = []
    for move in case.plan.moves:
        line = f"{move.vm}: {move.source} -> {move.target}"
        why = moves.remark(move, case.plan, case.fleet)
        lines.append(f"{line} ({why})" if why else line)
    return f"{moves.title(case)}. {moves.order(case)}", tuple(lines)
