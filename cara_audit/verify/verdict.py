"""What a verification found, and what that rests on."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from cara_audit.compared import Compared
from cara_audit.verify.checks import Check

if TYPE_CHECKING:  # the account needs NumPy, which `--help` should not wait for
    from cara_audit.verify.account.facts import Facts
    from cara_audit.verify.records import Records

_PLAIN_KEYS = (
    *("verdict", "results_digest", "depth", "signer", "pinned", "witnessed", "head"),
    *("study", "released", "outcomes", "departures"),
)
_SENTENCE_KEYS = ("findings", "warnings", "advice", "rests_on")


@dataclass(frozen=True)
class Grounds:
    """What the auditor brought, and how far the check went."""

    signer: bool = False  # pinned by --key
    witness: bool = False  # pinned by --witness
    authority: bool = False  # pinned by --timestamp-root
    stamped_by: str = ""  # the name in the time stamp's certificate
    covered: int | None = None  # entries under --checkpoint
    placement: bool = False  # each of these four was compared with the auditor's own file
    released: bool = False
    hosts: bool = False
    loads: bool = False
    quick: bool = False


@dataclass(frozen=True)
class Verdict:
    """The result of verifying a ledger.

    `signer` is a key's fingerprint and `head` the hash of the last entry. `results_digest` is recomputed, and
    given only with `verified`. `not_recomputed` counts the claims that the verifier had to take as recorded.
    `study`, `released`, `outcomes`, `departures`, `findings`, `warnings` and `advice` say what was decided. A
    ledger that failed decides nothing, so they are then None or empty. `facts` and `grounds` are private to
    this package: `account.verdict.explained` makes the sentences from them.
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
    rests_on: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    facts: "Facts | None" = field(default=None, repr=False)
    records: "Records | None" = field(default=None, repr=False, compare=False)
    grounds: Grounds = field(default=Grounds(), repr=False)
    findings: tuple[str, ...] = ()
    advice: tuple[str, ...] = ()
    own: Compared | None = None  # what the auditor's own files showed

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
        from cara_audit.verify.account.case import case_of

        facts = self.facts
        case = case_of(facts) if facts else None
        return {
            **{key: getattr(self, key) for key in _PLAIN_KEYS},
            "checks": [check.to_json() for check in self.checks],
            "not_recomputed": [{"claim": claim, "count": n} for claim, n in self.not_recomputed.items()],
            **{key: list(getattr(self, key)) for key in _SENTENCE_KEYS},
            "fleet": case.to_json() if case else None,
            "withheld": facts.withheld_json() if facts else [],
            "own": self.own.to_json() if self.own else None,
            "commitment": facts.commitment if facts else None,
            "cosigned_at": facts.cosigned_at if facts else None,
            "stamped_at": facts.stamped_at if facts else None,
            "stamp_pinned": self.grounds.authority,
        }
