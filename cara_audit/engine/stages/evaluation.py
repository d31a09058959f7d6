"""Evaluation: exact totals of an action's burdens over a bank, and the means made from them."""

import operator
from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from cara_audit.engine.exact.lattice import M
from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.burdens import ENDPOINTS, Scale, counts_of, raw_counts, replay_bank
from cara_audit.engine.scenes.banks import Bank
from cara_audit.engine.stages.cell_record import CellRecord, distinct
from cara_audit.engine.stages.entries import Evaluation, Record, record, rows_digest
from cara_audit.protocol.records import Big
from cara_audit.protocol.settings import GENERATORS

REPORTED = (*ENDPOINTS, "raw")
Means = tuple[Fraction, ...]


def totals(rows: Array, scale: Scale) -> dict[str, int]:
    counts = counts_of(rows, scale)
    s, w = counts[3].tolist(), raw_counts(rows, scale)
    return {
        "J": int(counts[0].sum()),
        "D": int(rows[0].sum()),
        "L": int(rows[1].sum()),
        "E": sum(rows[2].tolist()),
        "S": sum(s),
        "U": sum(w),
        "SS": sum(map(operator.mul, s, s)),
        "UU": sum(map(operator.mul, w, w)),
        "SU": sum(map(operator.mul, s, w)),
        "saturated": int(np.count_nonzero(counts[3] == M)),
    }


def means(total: Mapping[str, int], scenes: int, scale: Scale) -> Means:
    pairs = scale.hosts * scale.horizon
    units = {"J": 1, "D": scale.hosts, "L": pairs, "S": M, "E": pairs * scale.capacity}
    return tuple(Fraction(total[key], scenes * unit) for key, unit in units.items())


def totals_by_policy(recorded: CellRecord, kind: str = "evaluation") -> dict[str, dict[str, Big]]:
    """Empty for a cell with no Evaluation."""
    if kind not in recorded:
        return {}
    body = recorded.evaluation(kind)
    return {policy: body.totals[position] for policy, position in body.policies.items()}


def means_by_policy(recorded: CellRecord, kind: str = "evaluation") -> dict[str, Means]:
    scenes, scale = recorded.cell.settings.evaluation_scenes, recorded.scale
    return {policy: means(total, scenes, scale) for policy, total in totals_by_policy(recorded, kind).items()}


def evaluate(recorded: CellRecord, kind: str, bank: Bank) -> list[Record]:
    """Replay the terminal actions, or a development cell's direct ones."""
    if recorded.cell.development:
        first = recorded.model.reference
        chosen = {name: action for name in GENERATORS if (action := recorded.direct.actions[name])}
    else:
        first = recorded.terminal("incumbent")
        chosen = {policy: recorded.terminal(policy) for policy in recorded.cell.settings.policies}
    actions, scale = distinct([first, *chosen.values()]), recorded.scale
    rows = replay_bank(bank, actions, scale)
    positions = {name: actions.index(action) for name, action in chosen.items()}
    sums = [{key: Big(value) for key, value in totals(part, scale).items()} for part in rows]
    return [record(kind, Evaluation(recorded.cell.name, actions, rows_digest(rows), positions, sums), rows)]
