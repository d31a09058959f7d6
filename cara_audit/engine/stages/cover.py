"""Cover: the small portfolio whose best member does best across held-out folds."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from cara_audit.engine.exact.ranks import midranks
from cara_audit.engine.kernel import Array
from cara_audit.engine.scenes.banks import Bank
from cara_audit.engine.search.certificate import Cells
from cara_audit.engine.stages import held_out
from cara_audit.engine.stages.cell_record import CellRecord
from cara_audit.engine.stages.entries import Cover, Portfolio, Record, record


@functools.cache
def _subsets(actions: int, size: int) -> Array:
    return np.array(list(itertools.combinations(range(actions), size)))


def portfolio(scores: Sequence[Sequence[Cells]], most: int) -> list[int]:
    """Positions in the prefix, from scores[action][fold]. Ties go to the smaller, then the earlier set."""
    quality = []
    for fold in zip(*scores, strict=True):
        by_endpoint = [midranks(cells) for cells in zip(*fold, strict=True)]
        quality.append(midranks([min(ranks) for ranks in zip(*by_endpoint, strict=True)]))
    table = np.array(quality)
    best, chosen = -1, []
    for size in range(1, min(most, len(scores)) + 1):
        subsets = _subsets(len(scores), size)
        values = table[:, subsets.T].max(axis=1).sum(axis=0)
        if values.max() > best:
            best, chosen = values.max(), subsets[values.argmax()].tolist()
    return chosen


def cover(recorded: CellRecord, bank: Bank) -> list[Record]:
    settings, prefixes = recorded.cell.settings, recorded.prefixes
    score = held_out.scorer(recorded, bank, settings.folds)

    def select(policy: str) -> Portfolio:
        scores = [score(candidate) for candidate in prefixes[policy]]
        return Portfolio(scores, portfolio(scores, settings.portfolio_size))

    return [record("cover", Cover(recorded.cell.name, held_out.unless_unresolved(select, prefixes)))]
