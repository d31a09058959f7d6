"""What a verification found, and what that rests on."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from cara_audit.verify.checks import Check

if TYPE_CHECKING:  # the account needs NumPy, which `--help` should not wait for
    from cara_audit.verify.account.facts import Facts


@dataclass(frozen=True)
class Verdict:
    """The result of verifying a ledger.

    `signer` is a key's fingerprint and `head` the hash of the last entry. `results_digest` is recomputed, and
    given only with `verified`. `not_recomputed` counts the claims that the verifier had to take as recorded.
    `study`, `released`, `outcomes`, `departures` and `warnings` say what was decided. A ledger that failed
    decides nothing, so they are then None or empty. `facts` holds more, and is private to this package.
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
    rests_on: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    facts: "Facts | None" = field(default=None, repr=False)

    @property
    def study(self) -> dict[str, Any] | None:
        return self.facts.study_json() if self.facts else None

    @property
    def outcomes(self) -> dict[str, int]:
        """How many cells ended in each of CARA's outcomes."""
        return self.facts.outcomes if self.facts else {}

    @property
    def released(self) -> int | None:
        """The number of cells in which CARA's repair was released."""
        return self.outcomes.get("released", 0) if self.facts else None

    @property
    def departures(self) -> dict[str, dict[str, Any]]:
        """By key, each `registered` value that is not the nearest `preset`'s."""
        return {key: asdict(values) for key, values in self.facts.departures.items()} if self.facts else {}

    @property
    def exit_code(self) -> int:
        return {"verified": 0, "failed": 1, "incomplete": 3}[self.verdict]

    def to_json(self) -> dict[str, Any]:
        return {
            **{key: value for key, value in vars(self).items() if key != "facts"},
            "checks": [check.to_json() for check in self.checks],
            "not_recomputed": [{"claim": claim, "count": n} for claim, n in self.not_recomputed.items()],
            "rests_on": list(self.rests_on),
            "study": self.study,
            "released": self.released,
            "outcomes": self.outcomes,
            "departures": self.departures,
            "warnings": list(self.warnings),
            "fleet": self.facts.fleet_json() if self.facts else None,
            "withheld": self.facts.withheld_json() if self.facts else [],
        }
