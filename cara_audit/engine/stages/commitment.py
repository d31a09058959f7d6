"""Commitment: screen the routed actions on the Guard bank, and fix all that Certification will test."""

from fractions import Fraction

from msgspec.structs import replace

from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.burdens import ENDPOINTS, replay_bank
from cara_audit.engine.placement.failover import spread_restarts
from cara_audit.engine.placement.ordering import careful_order
from cara_audit.engine.scenes.banks import Bank
from cara_audit.engine.search.certificate import Plans
from cara_audit.engine.stages.cell import Cell
from cara_audit.engine.stages.cell_record import CellRecord, distinct
from cara_audit.engine.stages.claims import claims, project
from cara_audit.engine.stages.entries import Commit, Commitment, Record, record, rows_digest
from cara_audit.engine.stages.guard import screen
from cara_audit.protocol.records import Big, bigs


def _unrouted(recorded: CellRecord, policy: str) -> Commitment:
    if recorded.structural:
        outcome = "structural"
    elif (proposal := recorded.proposals[policy]).status != "complete":
        outcome = proposal.status
    else:
        outcome = "unresolved" if proposal.prefix else "empty"
    return Commitment(outcome, claims=None, projection=None) if recorded.cell.on_data else Commitment(outcome)


def _routed(recorded: CellRecord, rows: Array, position: int, plans: Plans) -> Commitment:
    cell, scale = recorded.cell, recorded.scale
    result = screen(rows[0], rows[position], scale, Fraction(cell.settings.guard_threshold))
    screened = Commitment(result.outcome, position, plans, Big(result.raw), result.vetoes)
    if cell.settings.claims == "all":
        return replace(screened, claims=ENDPOINTS, projection=None) if cell.on_data else screened
    projection = project(rows[0], rows[position], plans, scale, cell)
    claimed = claims(rows[0], rows[position], projection, scale, cell)
    outcome = "unpromising" if result.outcome == "forwarded" and not claimed else result.outcome
    return replace(screened, outcome=outcome, claims=claimed, projection=bigs(projection))


def _with_fleet(body: Commit, cell: Cell, search: Bank | None) -> Commit:
    """The keys that users' data adds. Moves and restarts are fitted to the Search bank."""
    body = replace(body, moves=None, blocks=cell.blocks, restarts=None)
    rules = cell.rules
    if rules is None or search is None:
        return body
    strain = cell.strain(rules, search.whole())
    body = replace(body, moves=[careful_order(rules, action, strain) for action in body.actions])
    if rules.inventory.failover == "none":
        return body
    return replace(body, restarts=[spread_restarts(rules, action, strain.weights) for action in body.actions])


def commit(recorded: CellRecord, guard: Bank | None = None, search: Bank | None = None) -> list[Record]:
    """`guard` is needed if an action was routed, and `search` if there is an inventory."""
    cell = recorded.cell
    prefixes = recorded.prefixes
    routed = {policy: prefixes[policy][choice] for policy, choice in recorded.choices.items()}
    actions = distinct([recorded.incumbent.action, *(candidate.action for candidate in routed.values())])
    rows = None if guard is None else replay_bank(guard, actions, recorded.scale)
    policies = {}
    for policy in cell.settings.proposers:
        if rows is not None and (member := routed.get(policy)):
            policies[policy] = _routed(recorded, rows, actions.index(member.action), member.plans)
        else:
            policies[policy] = _unrouted(recorded, policy)
    spent = any(commitment.outcome == "forwarded" for commitment in policies.values())
    bank = f"{cell.name}/certification" if spent else None
    body = Commit(cell.name, actions, rows_digest(rows), policies, bank, cell.settings.certification_scenes)
    return [record("commit", _with_fleet(body, cell, search) if cell.on_data else body, rows)]
