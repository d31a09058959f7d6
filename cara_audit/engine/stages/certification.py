"""Certification: McNemar's exact test and three exact wealths, and for a history the block test."""

import functools
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from msgspec.structs import replace

from cara_audit.engine.exact.student import block_sums, steady
from cara_audit.engine.exact.tails import mcnemar_tail
from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.actions import Action
from cara_audit.engine.placement.burdens import ENDPOINTS, Scale, counts_of, gains, replay_bank
from cara_audit.engine.scenes.banks import Bank
from cara_audit.engine.search.certificate import Plans, discordances, margins
from cara_audit.engine.stages.cell_record import CellRecord, distinct
from cara_audit.engine.stages.entries import (
    Blocks,
    Certificate,
    Decision,
    Record,
    Rung,
    RungTest,
    Terminal,
    record,
    rows_digest,
)
from cara_audit.engine.stages.rung_tests import tested_in_order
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


class _Verdicts(NamedTuple):
    actions: list[Action]  # the incumbent, then those that were tested
    rows: Array | None
    terminals: dict[str, Terminal]
    rungs: list[RungTest] | None = None


def _test_repairs(recorded: CellRecord, bank: Bank | None) -> _Verdicts:
    cell = recorded.cell
    scale = recorded.scale
    commit = recorded.commit
    commitments = {policy: commit.policies[policy] for policy in cell.settings.proposers}
    forwarded = {p: commit.actions[c.action or 0] for p, c in commitments.items() if c.outcome == "forwarded"}
    actions = distinct([commit.actions[0], *forwarded.values()])
    if bank is None:
        return _Verdicts(actions, None, {})
    rows = replay_bank(bank, actions, scale)
    exact = functools.cache(
        lambda k, plans: certify(rows[0], rows[k], plans, scale, cell.settings.exact_level)
    )
    terminals = {}
    for policy, action in forwarded.items():
        position = actions.index(action)
        test = exact(position, commitments[policy].plans)
        if cell.on_data:
            test = with_gains(test, gains(rows[0], rows[position], scale), commit.blocks or None)
        failed = shortfall(test, commitments[policy].claims or ENDPOINTS, cell.settings.claims == "projected")
        terminals[policy] = Terminal("rejected", 0, test) if failed else Terminal("released", position, test)
    return _Verdicts(actions, rows, terminals)


def _test_ladder(recorded: CellRecord, rungs: list[Rung], bank: Bank | None) -> _Verdicts:
    incumbent = recorded.commit.actions[0]
    if bank is None:
        return _Verdicts([incumbent], None, {}, [])
    tests = tested_in_order(recorded.cell, rungs, bank.whole())
    actions = distinct([incumbent, *(rung.action for rung in rungs[: len(tests)])])
    passed = sum(test.passes for test in tests)
    terminal = (
        Terminal("released", actions.index(rungs[passed - 1].action)) if passed else Terminal("rejected")
    )
    return _Verdicts(actions, replay_bank(bank, actions, recorded.scale), {"cara": terminal}, tests)


def decide(recorded: CellRecord, bank: Bank | None = None) -> list[Record]:
    """Test what was forwarded, once. With no bank to read, a forwarded cell is a recovered one."""
    cell = recorded.cell
    commit = recorded.commit
    found = (
        _test_ladder(recorded, commit.ladder.rungs, bank) if commit.ladder else _test_repairs(recorded, bank)
    )
    outcomes = {policy: commitment.outcome for policy, commitment in commit.policies.items()}
    outcomes["incumbent"] = "structural" if outcomes["cara"] == "structural" else "incumbent"
    recovered = commit.bank is not None and bank is None
    untested = {
        policy: Terminal("recovered" if recovered else outcome) for policy, outcome in outcomes.items()
    }
    body = Decision(cell.name, found.actions, rows_digest(found.rows), recovered, untested | found.terminals)
    return [record("decision", replace(body, rungs=found.rungs) if cell.on_data else body, found.rows)]
