"""What `run` and `replicate` return. `to_json` gives what the commands print with --json."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from cara_audit.errors import Doubt


@dataclass(frozen=True)
class Move:
    """`source` is None for a VM to be made. An `offline` one is stopped or a template: no live migration."""

    vm: str
    source: str | None
    target: str
    offline: bool = False


@dataclass(frozen=True)
class Span:
    """The later steps that `ahead` certifies on: the stamps of the first and the last, and their number."""

    first: str
    last: str
    steps: int


@dataclass(frozen=True, kw_only=True)
class RunResult:
    """The fields from `results_digest` to `today` are filled once the status is `complete`.

    A fleet's `findings` start with its decision. `freed` names the hosts that can be switched off, and
    `saved` sums what they have, in `units`. `clusters` and `ladder` have one object for each cluster and rung
    of a consolidation. `today` holds the Evaluation means of today's placement, where necessary moves make
    the incumbent another.
    """

    status: Literal["complete", "paused", "awaiting_witness", "awaiting_loads"]
    ledger: str
    signer: str
    cells: int
    notes: tuple[str, ...]
    advice: tuple[str, ...]
    checkpoint: str | None
    warnings: tuple[str, ...] = ()
    accepted: tuple[Doubt, ...] = ()
    claims: tuple[str, ...] = ()
    span: Span | None = None
    results_digest: str | None = None
    released: int | None = None
    outcomes: dict[str, int] = field(default_factory=dict)
    hosts: float | None = None
    means: dict[str, dict[str, float]] = field(default_factory=dict)
    advances: bool | None = None
    placement: dict[str, str] | None = None
    moves: tuple[Move, ...] = ()
    certification: dict[str, dict[str, float]] = field(default_factory=dict)
    freed: tuple[str, ...] = ()
    today: dict[str, float] = field(default_factory=dict)
    findings: tuple[str, ...] = ()
    ladder: list[dict[str, Any]] = field(default_factory=list)
    clusters: list[dict[str, Any]] = field(default_factory=list)
    saved: dict[str, float | None] | None = None
    units: dict[str, str] = field(default_factory=dict)
    enough: bool | None = None
    peak: dict[str, Any] | None = None

    def to_json(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class Difference:
    """Where a ledger and a new run first part. `subject` is the cell or the bank."""

    entry: int | None
    kind: str
    subject: str | None
    field: str
    recorded: str
    recomputed: str


@dataclass(frozen=True)
class Replication:
    replicated: bool
    results_digest: str | None
    entries: int
    recovered: int
    difference: Difference | None

    def to_json(self) -> dict[str, Any]:
        return asdict(self)
