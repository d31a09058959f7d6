"""Check one cell."""

from cara_audit.ledger.errors import UndecidedError
from cara_audit.verify.cell.record import CellRecord, CellResult


def check_cell(record: CellRecord, quick: bool) -> CellResult:
    """Recompute a cell's entries. `quick` skips the checks in `SKIPPED_WHEN_QUICK`."""
    raise UndecidedError("the cell checks are not written yet")
