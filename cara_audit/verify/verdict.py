"""What a verification found, and what that rests on."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from cara_audit.verify.checks import Check


@dataclass(frozen=True)
class Verdict:
    """The result of verifying a ledger.

    `signer` is a key's fingerprint and `head` the hash of the last entry. `results_digest` is recomputed, and
    given only with `verified`. `not_recomputed` counts the claims that the verifier had to take as recorded.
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

    @property
    def exit_code(self) -> int:
        return {"verified": 0, "failed": 1, "incomplete": 3}[self.verdict]

    def to_json(self) -> dict[str, Any]:
        return {
            **vars(self),
            "checks": [check.to_json() for check in self.checks],
            "not_recomputed": [{"claim": claim, "count": n} for claim, n in self.not_recomputed.items()],
            "rests_on": list(self.rests_on),
        }
