"""Route: one member of the portfolio, by leximin of ranks centred on the certificate's threshold."""

from collections.abc import Sequence

from cara_audit.engine.exact.ranks import midranks
from cara_audit.engine.search.certificate import Cells


def _ordinals(cells: Sequence[int]) -> list[int]:
    passing = iter(midranks([cell for cell in cells if cell >= 0]))
    failing = iter(midranks([-cell for cell in cells if cell < 0]))
    return [next(passing) if cell >= 0 else -next(failing) for cell in cells]


def choose(scores: Sequence[Cells]) -> int:
    """The position of the best member; the earliest on a tie."""
    keys = [sorted(row) for row in zip(*map(_ordinals, zip(*scores, strict=True)), strict=True)]
    return keys.index(max(keys))
