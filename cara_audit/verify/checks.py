"""The one list of checks, shared by the code, the JSON verdict, docs/checks.md and the tests."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

RECORD_CHECKS = (
    *("container", "chain", "signatures", "signer", "schema", "registration", "inventory", "data", "later"),
    *("order", "seeds", "rows", "roster", "start", "timestamp", "witness", "checkpoint", "doubts"),
)
DECISION_CHECKS = (
    *("evacuation", "rules", "moves", "sequence", "failover", "replay", "commitment", "guard", "claims"),
    *("mcnemar", "wealth", "blocks", "worsening", "newest", "terminal", "totals"),
)
LADDER_CHECKS = (
    *("ladder", "oversize", "losses", "least", "reserve", "overloads", "hot", "memory", "stopping"),
    *("saved", "growth"),
)
SEARCH_CHECKS = (
    *("model", "feasibility", "incumbent", "rerank", "prefix", "work", "plans", "scores", "cover", "route"),
)
STUDY_CHECKS = ("freeze", "gates", "tables", "results_digest")
CELL_CHECKS = (*DECISION_CHECKS, *LADDER_CHECKS, *SEARCH_CHECKS)
OWN_CHECKS = ("placement", "released", "hosts", "loads")  # against the auditor's own files
CHECKS = (*RECORD_CHECKS, *CELL_CHECKS, *STUDY_CHECKS, *OWN_CHECKS)
SKIPPED_WHEN_QUICK = frozenset({"replay", "model", "rerank", "prefix", "work", "plans", "scores"})


@dataclass(frozen=True)
class Failure:
    """One broken rule. `entry` is a sequence number; `expected` and `found` are cut to a line."""

    entry: int | None
    cell: str | None
    what: str
    expected: str
    found: str


@dataclass(frozen=True)
class Check:
    """One check of docs/checks.md. `failures` holds the first few of the `failed`."""

    id: str
    status: Literal["passed", "failed", "not_checked"]
    checked: int
    failed: int
    failures: tuple[Failure, ...]

    def to_json(self) -> dict[str, Any]:
        failures = [asdict(failure) for failure in self.failures]
        counts = {"id": self.id, "status": self.status, "checked": self.checked, "failed": self.failed}
        return {**counts, **failures[0], "failures": failures} if failures else counts
