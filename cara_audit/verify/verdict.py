"""What a verification found, and what that rests on."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import TYPE_CHECKING, Any, Literal

from cara_audit.compared import Compared
from cara_audit.errors import Doubt
from cara_audit.facts.ledger import Facts, Grounds
from cara_audit.verify.checks import Check

if TYPE_CHECKING:  # the records need NumPy, which `--help` should not wait for
    from cara_audit.verify.records import Records


@dataclass(frozen=True)
class Verdict:
    """The result of verifying a ledger, under the keys of docs/checks.md.

    The verifier fills the fields up to `grounds`. From its `records`, `gathering.verdict.explained` fills
    the rest, which say what was decided. A ledger that failed has no records, and decides nothing.
    `records`, `grounds` and `facts` are private to this package.
    """

    verdict: Literal["verified", "failed", "incomplete"]
    results_digest: str | None
    depth: Literal["full", "quick"]
    signer: str | None
    pinned: bool
    witnessed: bool
    head: str | None
    checks: tuple[Check, ...]
    not_recomputed: Mapping[str, int]
    own: Compared | None  # what the auditor's own files showed
    records: "Records | None" = field(repr=False, compare=False)
    grounds: Grounds = field(repr=False)
    facts: Facts | None = field(default=None, repr=False)
    study: dict[str, Any] | None = None
    released: int | None = None
    outcomes: dict[str, int] = field(default_factory=dict)
    departures: dict[str, dict[str, Any]] = field(default_factory=dict)
    fleet: dict[str, Any] | None = None
    clusters: list[dict[str, Any]] = field(default_factory=list)
    saved: dict[str, float | None] | None = None
    units: dict[str, str] = field(default_factory=dict)
    enough: bool | None = None
    peak: dict[str, Any] | None = None
    withheld: list[dict[str, str]] = field(default_factory=list)
    commitment: str | None = None
    cosigned_at: int | None = None
    stamped_at: int | None = None
    accepted: tuple[Doubt, ...] = ()
    findings: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    advice: tuple[str, ...] = ()
    rests_on: tuple[str, ...] = ()

    @property
    def stamp_pinned(self) -> bool:
        return self.grounds.authority

    @property
    def own_key(self) -> bool:
        return self.grounds.own_key

    @property
    def failed(self) -> list[str]:
        """The ids of the checks that failed."""
        return [check.id for check in self.checks if check.status == "failed"]

    @property
    def over_budget(self) -> bool:
        """Whether the ledger holds, but by the auditor's loads a release has since passed its budget."""
        since = self.own.loads.since if self.own and self.own.loads else None
        return self.verdict == "verified" and bool(since and since.over and since.clusters)

    @property
    def exit_code(self) -> int:
        if self.over_budget:
            return 4
        return {"verified": 0, "failed": 1, "incomplete": 3}[self.verdict]

    def to_json(self) -> dict[str, Any]:
        public = {one.name: getattr(self, one.name) for one in fields(self) if one.repr}
        return {
            **{key: list(value) if isinstance(value, tuple) else value for key, value in public.items()},
            "accepted": list(map(asdict, self.accepted)),
            "checks": [check.to_json() for check in self.checks],
            "not_recomputed": [{"claim": claim, "count": n} for claim, n in self.not_recomputed.items()],
            "own": self.own.to_json() if self.own else None,
            "stamp_pinned": self.stamp_pinned,
            "own_key": self.own_key,
        }
