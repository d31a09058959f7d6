"""Route: one member of the portfolio, by leximin of ranks centred on the certificate's threshold."""

from collections.abc import Sequence

from cara_audit.engine.exact.ranks import midranks
from cara_audit.engine.scenes.banks import Bank
from cara_audit.engine.search.certificate import Cells
from cara_audit.engine.stages import held_out
from cara_audit.engine.stages.cell_record import CellRecord
from cara_audit.engine.stages.entries import Choice, Record, Route, record


def _ordinals(cells: Sequence[int]) -> list[int]:
    passing = iter(midranks([cell for cell in cells if cell >= 0]))
    failing = iter(midranks([-cell for cell in cells if cell < 0]))
    return [next(passing) if cell >= 0 else -next(failing) for cell in cells]


def choose(scores: Sequence[Cells]) -> int:
    """The position of the best member; the earliest on a tie."""
    keys = [sorted(row) for row in zip(*map(_ordinals, zip(*scores, strict=True)), strict=True)]
    return keys.index(max(keys))


def route(recorded: CellRecord, bank: Bank) -> list[Record]:
    prefixes, portfolios, score = recorded.prefixes, recorded.portfolios, held_out.scorer(recorded, bank, 1)

    def select(policy: str) -> Choice:
        scores = [score(prefixes[policy][position])[0] for position in portfolios[policy]]
        return Choice(scores, portfolios[policy][choose(scores)])

    return [record("route", Route(recorded.cell.name, held_out.unless_unresolved(select, portfolios)))]
