"""Commitment: screen the routed actions on the Guard bank, and fix all that Certification will test."""

from fractions import Fraction

from msgspec.structs import replace

from cara_audit.engine.exact.student import block_bar, block_edges
from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.burdens import ENDPOINTS, replay_bank
from cara_audit.engine.placement.ordering import order_of_moves
from cara_audit.engine.scenes.banks import Bank
from cara_audit.engine.search.certificate import Plans
from cara_audit.engine.stages.cell_record import CellRecord, distinct
from cara_audit.engine.stages.claims import claims, project
from cara_audit.engine.stages.entries import Blocks, Commit, Commitment, Record, record, rows_digest
from cara_audit.engine.stages.guard import screen
from cara_audit.protocol.records import Big, bigs


def _unrouted(recorded: CellRecord, policy: str) -> Commitment:
    if recorded.structural:
        outcome = "structural"
    elif (proposal := recorded.proposals[policy]).status != "complete":
        outcome = proposal.status
    else:
        outcome = "unresolved" if proposal.prefix else "empty"
    return (
        Commitment(outcome, claims=None, projection=None)
        if recorded.cell.states_claims
        else Commitment(outcome)
    )


def _routed(recorded: CellRecord, rows: Array, position: int, plans: Plans) -> Commitment:
    cell, scale = recorded.cell, recorded.scale
    result = screen(rows[0], rows[position], scale, Fraction(cell.settings.guard_threshold))
    screened = Commitment(result.outcome, position, plans, Big(result.raw), result.vetoes)
    if cell.settings.claims == "all":
        return replace(screened, claims=ENDPOINTS, projection=None) if cell.states_claims else screened
    projection = project(rows[0], rows[position], plans, scale, cell)
    claimed = claims(rows[0], rows[position], projection, scale, cell)
    outcome = "unpromising" if result.outcome == "forwarded" and not claimed else result.outcome
    return replace(screened, outcome=outcome, claims=claimed, projection=bigs(projection))


def commit(recorded: CellRecord, guard: Bank | None = None) -> list[Record]:
    cell, settings, prefixes = recorded.cell, recorded.cell.settings, recorded.prefixes
    routed = {policy: prefixes[policy][choice] for policy, choice in recorded.choices.items()}
    actions = distinct([recorded.incumbent.action, *(candidate.action for candidate in routed.values())])
    rows = None if guard is None else replay_bank(guard, actions, recorded.scale)
    policies = {
        policy: _unrouted(recorded, policy)
        if rows is None or policy not in routed
        else _routed(recorded, rows, actions.index(routed[policy].action), routed[policy].plans)
        for policy in settings.proposers
    }
    spent = any(commitment.outcome == "forwarded" for commitment in policies.values())
    bank, scenes = f"{cell.name}/certification" if spent else None, settings.certification_scenes
    body = Commit(cell.name, actions, rows_digest(rows), policies, bank, scenes)
    if cell.states_claims:
        moves = [order_of_moves(cell.rules, action) for action in actions] if cell.rules else None
        blocks = Blocks(block_edges(scenes), block_bar(settings.exact_level)) if cell.block_test else None
        body = replace(body, moves=moves, blocks=blocks)
    if cell.states_ladder:
        body = replace(body, restarts=None, ladder=None)
    return [record("commit", body, rows)]
