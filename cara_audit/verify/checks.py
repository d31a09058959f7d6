"""The one list of checks, shared by the code, the JSON verdict, docs/checks.md and the tests."""

RECORD_CHECKS = (
    *("container", "chain", "signatures", "signer", "schema", "registration", "data"),
    *("order", "seeds", "rows", "roster", "witness", "checkpoint"),
)
CELL_CHECKS = (
    *("replay", "model", "feasibility", "incumbent", "rerank", "prefix", "work", "plans", "scores"),
    *("cover", "route", "commitment", "guard", "mcnemar", "wealth", "terminal", "totals"),
)
CHECKS = (*RECORD_CHECKS, *CELL_CHECKS, "freeze", "gates", "tables", "results_digest")
SKIPPED_WHEN_QUICK = frozenset({"replay", "model", "rerank", "prefix", "work", "plans", "scores"})
