"""What the cell checks are given, and what they give back."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

CELL_CHECKS = (
    "replay",
    "model",
    "feasibility",
    "incumbent",
    "rerank",
    "prefix",
    "work",
    "plans",
    "scores",
    "cover",
    "route",
    "commitment",
    "guard",
    "mcnemar",
    "wealth",
    "terminal",
    "totals",
)
BANK_READ = {"commit": "guard", "decision": "certification", "evaluation": "evaluation", "shifted": "shifted"}
SKIPPED_WHEN_QUICK = frozenset({"replay", "model", "rerank", "prefix", "work", "plans", "scores"})


@dataclass(frozen=True)
class CellRecord:
    """One cell's entries, already checked for types and order. They may stop anywhere."""

    name: str
    development: bool
    settings: dict[str, Any]
    source: dict[str, Any]
    generators: tuple[str, ...]  # the order in force
    context: int | None
    keys: dict[str, bytes]  # synthetic: the key of each opened bank by role, and "environment"
    loads: dict[str, np.ndarray]  # data: int64 [scene, vm, time] by role
    entries: dict[str, tuple[int, dict[str, Any]]]  # seq and body by kind
    rows: dict[str, np.ndarray]  # int64 [action, scene, 3] by kind, where `rows` is not null


@dataclass(frozen=True)
class Finding:
    """One failure of one check."""

    check: str
    entry: int | None
    cell: str | None
    what: str
    expected: str
    found: str


@dataclass(frozen=True)
class CellResult:
    """Failures, the records checked by check id, and the claims not recomputed by phrase."""

    findings: list[Finding] = field(default_factory=list)
    checked: Counter[str] = field(default_factory=Counter)
    trusted: Counter[str] = field(default_factory=Counter)
