"""What Cover and Route share: scores on a bank of their own, with the plans already fitted."""

import functools
from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from cara_audit.engine.exact.lattice import UnresolvedError
from cara_audit.engine.placement.burdens import counts_of, replay
from cara_audit.engine.scenes.banks import Bank
from cara_audit.engine.search.certificate import Candidate, margins
from cara_audit.engine.stages.cell_record import CellRecord
from cara_audit.engine.stages.entries import Bigs
from cara_audit.protocol.records import bigs

T = TypeVar("T")


def scorer(recorded: CellRecord, bank: Bank, folds: int) -> Callable[[Candidate], list[Bigs]]:
    """Gives a candidate's four cells on each fold."""
    settings, scale, loads = recorded.cell.settings, recorded.scale, bank.whole()
    anchor = counts_of(replay(loads, recorded.incumbent.action, scale), scale)
    ratio, level = settings.ratio(loads.shape[2] // folds), settings.exact_level

    @functools.cache
    def score(candidate: Candidate) -> list[Bigs]:
        differences = anchor - counts_of(replay(loads, candidate.action, scale), scale)
        parts = (np.ascontiguousarray(differences[:, fold::folds]) for fold in range(folds))
        return [bigs(margins(part, candidate.plans, ratio, level)) for part in parts]

    return score


def unless_unresolved(select: Callable[[str], T], policies: Iterable[str]) -> dict[str, T | None]:
    selected: dict[str, T | None] = {}
    for policy in policies:
        try:
            selected[policy] = select(policy)
        except UnresolvedError:
            selected[policy] = None
    return selected
