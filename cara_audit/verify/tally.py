"""The running count of what was checked and what failed."""

from collections import Counter, defaultdict
from typing import Any

from cara_audit.differing import differences
from cara_audit.errors import UndecidedError
from cara_audit.verify.checks import CHECKS, Check, Failure

FAILURES_LISTED = 20
LINE = 200
SMALL_EFFORT = 2**25  # in numbers read: about a second


def _line(value: object) -> str:
    text = str(value)
    return text if len(text) <= LINE else text[: LINE - 3] + "..."


class Tally:
    def __init__(self) -> None:
        self.checked: Counter[str] = Counter()
        self.failed: Counter[str] = Counter()
        self.trusted: Counter[str] = Counter()
        # Checks that could not cover all that the ledger holds: they can fail, but not pass.
        self.partial: set[str] = set()
        self._failures: dict[str, list[Failure]] = defaultdict(list)
        self._spare = SMALL_EFFORT
        self._undecided: UndecidedError | None = None

    def leave_undecided(self, check: str, cause: UndecidedError) -> None:
        """The other checks go on, since one of them may still fail the ledger."""
        self.partial.add(check)
        self._undecided = cause

    def affords(self, effort: int) -> bool:
        """One failure settles the verdict. From then on only a little more is done, to show what is wrong."""
        if self.failed.total():
            self._spare -= effort
        return self._spare >= 0

    def fail(
        self,
        check: str,
        what: str,
        expected: object,
        found: object,
        entry: int | None = None,
        cell: str | None = None,
    ) -> None:
        self.failed[check] += 1
        if self.failed[check] <= FAILURES_LISTED:
            self._failures[check].append(Failure(entry, cell, _line(what), _line(expected), _line(found)))

    def require(self, check: str, holds: bool, *failure: Any) -> bool:
        """`failure` is the rest of what `fail` takes."""
        self.checked[check] += 1
        if not holds:
            self.fail(check, *failure)
        return holds

    def equal(self, check: str, what: str, expected: object, found: object, *where: Any) -> bool:
        """`where` is any entry and cell."""
        self.checked[check] += 1
        before = self.failed[check]
        for difference in differences(expected, found, what):
            self.fail(check, *difference, *where)
        return self.failed[check] == before

    def _result(self, check: str) -> Check:
        counts = self.checked[check], self.failed[check]
        if self.failed[check]:
            return Check(check, "failed", *counts, tuple(self._failures[check]))
        if self.checked[check] and check not in self.partial:
            return Check(check, "passed", *counts, ())
        return Check(check, "not_checked", *counts, ())

    def results(self) -> tuple[Check, ...]:
        """Raises UndecidedError if a check was left undecided and none has failed."""
        if self._undecided and not self.failed.total():
            raise self._undecided
        return tuple(self._result(check) for check in CHECKS)
