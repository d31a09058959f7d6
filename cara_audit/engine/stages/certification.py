"""Certification: McNemar's exact test and three exact wealths, and for a history the block test."""

import functools
from dataclasses import dataclass
from fractions import Fraction

from msgspec.structs import replace

from cara_audit.engine.exact.student import block_sums, steady
from cara_audit.engine.exact.tails import mcnemar_tail
from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.burdens import ENDPOINTS, Scale, counts_of, gains, replay_bank
from cara_audit.engine.scenes.banks import Bank
from cara_audit.engine.search.certificate import Plans, discordances, margins
from cara_audit.engine.stages.cell_record import CellRecord, distinct
from cara_audit.engine.stages.entries import (
    Blocks,
    Certificate,
    Decision,
    Record,
    Terminal,
    record,
    rows_digest,
)
from cara_audit.protocol.records import bigs


def certify(incumbent: Array, candidate: Array, plans: Plans, scale: Scale, level: Fraction) -> Certificate:
    """The exact tests of one committed action, on paired rows [(D, L, E), scene]."""
    differences = counts_of(incumbent, scale) - counts_of(candidate, scale)
    harmful, helpful = discordances(differences)
    cells = margins(differences, plans, 1, level)
    # A cell is the exact floor of log(wealth x level) on the lattice, so its sign is the test.
    passes = (mcnemar_tail(harmful, helpful) <= level, *(cell >= 0 for cell in cells[1:]))
    return Certificate(harmful, helpful, bigs(cells), passes)


def with_gains(test: Certificate, differences: list[list[int]], blocks: Blocks | None) -> Certificate:
    """What users' data adds: each burden's total gain and, for a history, its block test."""
    sums = [bigs(block_sums(part, blocks.edges)) for part in differences[:4]] if blocks else None
    passes = [steady(part, blocks.bar) for part in sums] if blocks and sums else None
    return replace(test, gains=bigs(map(sum, differences)), block_gains=sums, block_passes=passes)


@dataclass(frozen=True)
class Shortfall:
    """The burdens that keep an action from release."""

    unproven: tuple[str, ...]  # claimed, and failed the exact test
    unsteady: tuple[str, ...]  # claimed, and failed the block test
    worse: tuple[str, ...]

    def __bool__(self) -> bool:
        return bool(self.unproven or self.unsteady or self.worse)


def shortfall(test: Certificate, claims: tuple[str, ...], projected: bool) -> Shortfall:
    def failing(passes: tuple[bool, ...]) -> tuple[str, ...]:
        return tuple(name for name, ok in zip(ENDPOINTS, passes, strict=False) if name in claims and not ok)

    totals = zip((*ENDPOINTS, "raw"), test.gains or (), strict=False)
    worse = tuple(name for name, gain in totals if projected and gain < 0)
    return Shortfall(failing(test.passes), failing(tuple(test.block_passes or ())), worse)


def decide(recorded: CellRecord, bank: Bank | None = None) -> list[Record]:
    """Certify each forwarded action once. With no bank to read, a forwarded cell is a recovered one."""
    cell, settings, scale, commit = recorded.cell, recorded.cell.settings, recorded.scale, recorded.commit
    commitments = {policy: commit.policies[policy] for policy in settings.proposers}
    forwarded = {p: commit.actions[c.action or 0] for p, c in commitments.items() if c.outcome == "forwarded"}
    actions = distinct([commit.actions[0], *forwarded.values()])
    recovered = bool(forwarded) and bank is None
    rows = None if bank is None else replay_bank(bank, actions, scale)
    outcomes = {policy: commitment.outcome for policy, commitment in commitments.items()}
    outcomes["incumbent"] = "structural" if outcomes["cara"] == "structural" else "incumbent"
    policies = {
        policy: Terminal("recovered" if recovered else outcome) for policy, outcome in outcomes.items()
    }
    if rows is not None:
        exact = functools.cache(
            lambda k, plans: certify(rows[0], rows[k], plans, scale, settings.exact_level)
        )
        for policy, action in forwarded.items():
            position = actions.index(action)
            test = exact(position, commitments[policy].plans)
            if cell.states_claims:
                test = with_gains(test, gains(rows[0], rows[position], scale), commit.blocks or None)
            failed = shortfall(test, commitments[policy].claims or ENDPOINTS, settings.claims == "projected")
            policies[policy] = (
                Terminal("rejected", 0, test) if failed else Terminal("released", position, test)
            )
    body = Decision(cell.name, actions, rows_digest(rows), recovered, policies)
    return [record("decision", replace(body, rungs=None) if cell.states_ladder else body, rows)]
