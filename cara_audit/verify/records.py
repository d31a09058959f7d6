"""What the verifier has read, once none of it has failed a check."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cara_audit.verify.consolidation.outcome import Consolidation
from cara_audit.verify.decision.outcome import CellOutcome
from cara_audit.verify.record.entries import Start
from cara_audit.verify.record.history import History
from cara_audit.verify.record.study import Study


@dataclass(frozen=True, eq=False)
class Records:
    study: Study
    cells: tuple[CellOutcome, ...]  # the formal cells that have a commitment, in roster order
    history: History
    table: np.ndarray | None  # users' loads, as [series, step]
    repeats: Mapping[str, int]  # the scenes that repeat an earlier one, by role
    cosigned_at: int | None  # the witness's clock, in seconds since 1970
    stamped_at: int | None  # the time-stamp authority's
    consolidation: Consolidation | None = None  # once it is committed

    @property
    def fleet(self) -> CellOutcome | None:
        """None unless the ledger is one fleet's, and has its commitment."""
        return next((cell for cell in self.cells if cell.name == "fleet"), None)

    @property
    def committed(self) -> int:
        """The number of entries that a witness cosigns."""
        started = self.history.single(Start)
        return (started[0] if started else self.history.last_commit) + 1
