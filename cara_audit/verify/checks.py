"""The one list of checks, shared by the code, the JSON verdict, docs/checks.md and the tests."""

from cara_audit.verify.cell.record import CELL_CHECKS, SKIPPED_WHEN_QUICK

__all__ = ["CELL_CHECKS", "CHECKS", "SKIPPED_WHEN_QUICK"]

CHECKS = (
    "container", "chain", "signatures", "signer", "schema", "registration", "data", "order", "seeds", "rows",
    "roster", "witness", "checkpoint", *CELL_CHECKS, "freeze", "gates", "tables", "results_digest",
)  # fmt: skip
