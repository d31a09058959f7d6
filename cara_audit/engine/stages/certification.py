"""Certification: McNemar's exact test and three exact wealths, and for a history the block test."""

from fractions import Fraction

from msgspec.structs import replace

from cara_audit.engine.exact.student import block_sums, steady
from cara_audit.engine.exact.tails import mcnemar_tail
from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.burdens import ENDPOINTS, Scale, counts_of, gains, replay_bank
from cara_audit.engine.scenes.banks import Bank
from cara_audit.engine.search.certificate import Plans, discordances, margins
from cara_audit.engine.stages.cell_record import CellRecord, distinct
from cara_audit.engine.stages.entries import Certificate, Decision, Record, Terminal, record, rows_digest
from cara_audit.protocol.records import bigs


def certify(incumbent: Array, candidate: Array, plans: Plans, scale: Scale, level: Fraction) -> Certificate:
    """The exact tests of one committed action, on paired rows [(D, L, E), scene]."""
    differences = counts_of(incumbent, scale) - counts_of(candidate, scale)
    harmful, helpful = discordances(differences)
    cells = margins(differences, plans, 1, level)
    # A cell is the exact floor of log(wealth x level) on the lattice, so its sign is the test.
    passes = (mcnemar_tail(harmful, helpful) <= level, *(cell >= 0 for cell in cells[1:]))
    return Certificate(harmful, helpful, bigs(cells), passes)


def _passes(test: Certificate, claims: tuple[str, ...], projected: bool) -> bool:
    """Each claim passes the exact test and any block test. Where claims are chosen, no burden may rise."""
    claimed = [ENDPOINTS.index(name) for name in claims]
    proven = all(test.passes[e] for e in claimed)
    even = not test.block_passes or all(test.block_passes[e] for e in claimed)
    return proven and even and not (projected and test.gains and min(test.gains) < 0)


def _terminal(
    recorded: CellRecord, policy: str, position: int, rows: Array, newest: Array | None
) -> Terminal:
    cell, scale = recorded.cell, recorded.scale
    commitment = recorded.commit.policies[policy]
    test = certify(rows[0], rows[position], commitment.plans or (), scale, cell.settings.exact_level)
    if cell.on_data:
        differences = gains(rows[0], rows[position], scale)
        totals = bigs(map(sum, differences))
        test = replace(test, gains=totals, block_gains=None, block_passes=None, newest=None)
        if blocks := cell.blocks:
            sums = [bigs(block_sums(part, blocks.edges)) for part in differences[:4]]
            test = replace(test, block_gains=sums, block_passes=[steady(part, blocks.bar) for part in sums])
    released = _passes(test, commitment.claims or ENDPOINTS, cell.settings.claims == "projected")
    if released and newest is not None:
        spared = bigs(map(sum, gains(newest[0], newest[position], scale)))
        test = replace(test, newest=spared)
        released = min(spared) >= 0
    return Terminal("released", position, test) if released else Terminal("rejected", 0, test)


def decide(recorded: CellRecord, bank: Bank | None = None, newest: Bank | None = None) -> list[Record]:
    """Test what was forwarded, once. With no bank to read, a forwarded cell is a recovered one."""
    commit = recorded.commit
    commitments = {policy: commit.policies[policy] for policy in recorded.cell.settings.proposers}
    forwarded = {p: commit.actions[c.action or 0] for p, c in commitments.items() if c.outcome == "forwarded"}
    actions = distinct([commit.actions[0], *forwarded.values()])
    outcomes = {policy: commitment.outcome for policy, commitment in commitments.items()}
    outcomes["incumbent"] = "structural" if outcomes["cara"] == "structural" else "incumbent"
    recovered = commit.bank is not None and bank is None
    terminals = {policy: Terminal("recovered" if recovered else word) for policy, word in outcomes.items()}
    rows = None
    if bank is not None:
        rows = replay_bank(bank, actions, recorded.scale)
        later = None if newest is None else replay_bank(newest, actions, recorded.scale)
        for policy, action in forwarded.items():
            terminals[policy] = _terminal(recorded, policy, actions.index(action), rows, later)
    body = Decision(recorded.cell.name, actions, rows_digest(rows), recovered, terminals)
    return [record("decision", body, rows)]
