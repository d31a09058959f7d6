"""How one of the auditor's files is held against the ledger, a subject at a time."""

import math
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from cara_audit.verify.decision.rules import amount
from cara_audit.verify.own.facts import Compared
from cara_audit.verify.record.registration import Limit
from cara_audit.verify.tally import Tally
from cara_audit.words import plain, quoted, some

Difference = tuple[str, str, str]  # what, the auditor's value, and the ledger's
ROUNDING = 1e-9  # relative: a capacity is cut to the grid, on which the smallest host has 2^34
LAST_PLACE = 1e-6  # to which a run rounds sizes


@dataclass(frozen=True)
class FileCheck:
    check: str
    tally: Tally
    result: Compared

    def compare(self, subject: str, differences: Iterable[Difference]) -> None:
        self.result.compared.setdefault(self.check, []).append(subject)
        self.tally.checked[self.check] += 1
        for what, own, recorded in differences:
            self.tally.fail(self.check, what, f"{own}, as in your file", f"{recorded} in the ledger")

    def skip(self, subject: str) -> None:
        self.result.not_compared.setdefault(self.check, []).append(subject)

    def compare_if(self, stated: object, subject: str, differences: Iterable[Difference]) -> None:
        """A generator of differences is not started unless the file has the subject."""
        if stated:
            self.compare(subject, differences)
        else:
            self.skip(subject)

    def compare_each(
        self, names: Sequence[str], own: Container[str], subject: str, differences: Iterable[Difference]
    ) -> None:
        """A value of each VM or host, which the file may have for only some."""
        lacking = [name for name in names if name not in own]
        self.compare_if(len(lacking) < len(names), subject, differences)
        if 0 < len(lacking) < len(names):
            self.skip(f"{subject} for {some(lacking)}")


def names(items: Iterable[str]) -> str:
    return some(sorted(items)) or "none"


def differing_sizes(
    limit: Limit, noun: str, recorded: Iterable[tuple[str, int]], own: Mapping[str, Fraction]
) -> Iterator[Difference]:
    for name, size in recorded:
        ours = Fraction(size, 10**limit.places)
        if name in own and not math.isclose(own[name], ours, rel_tol=ROUNDING, abs_tol=LAST_PLACE):
            theirs = f"{plain(float(own[name]))} {limit.unit}".strip()
            yield f"{limit.name} of {noun} {quoted(name)}", theirs, amount(limit, size)


def differing_widths(
    what: str, recorded: Iterable[tuple[str, int]], own: Mapping[str, int]
) -> Iterator[Difference]:
    """In thousandths, where 0 is unknown."""
    for name, width in recorded:
        if own.get(name) and own[name] != width:
            yield (
                f"{what} {quoted(name)}",
                f"{own[name] / 1000:g}",
                f"{width / 1000:g}" if width else "unknown",
            )
