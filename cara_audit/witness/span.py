"""The span of later loads that a commitment will be tested on, and whether two such spans meet."""

from dataclasses import dataclass

import numpy as np

from cara_audit.account.periods import utc
from cara_audit.errors import MalformedError
from cara_audit.verify.account.facts import Facts
from cara_audit.verify.record.registration import Stamps
from cara_audit.witness.marks import SHARED_NAMES, Marks, of_fleet, of_names

MILLION = 10**6
LONGEST_WAIT = 3600  # seconds. A stamped run names a start that is only some minutes ahead


@dataclass(frozen=True)
class Span:
    stamps: Stamps
    history: int  # the steps that were learnt from
    earliest: int  # the first step that the commitment itself allows
    steps: int  # of Certification
    names: Marks
    loads: Marks

    def at(self, step: int) -> int:
        """When a step starts, in millionths on the fleet's own clock."""
        return self.stamps.origin + step * self.stamps.length

    def ends(self, cosigned_at: int) -> tuple[int, int]:
        """When Certification starts and ends, given the time of the cosignature."""
        first = self.earliest
        if self.stamps.dated:
            first = max(first, (cosigned_at * MILLION - self.stamps.origin) // self.stamps.length + 1)
        return self.at(first), self.at(first + self.steps)

    def moment(self, millionths: int) -> str:
        if self.stamps.dated:
            return utc(millionths // MILLION)
        return f"{'step' if self.stamps.kind == 'step' else 'second'} {millionths // MILLION:,}"

    def in_words(self, cosigned_at: int) -> str:
        start, end = self.ends(cosigned_at)
        return f"from {self.moment(start)} to {self.moment(end)}"


def span_of(facts: Facts, table: np.ndarray) -> Span | None:
    """None unless the run is ahead, and has committed to a test."""
    data = facts.data
    if not (data and data.ahead and data.stamps and facts.cells[0].commit.bank):
        return None
    start = facts.study.start
    return Span(
        stamps=data.stamps,
        history=data.steps,
        earliest=start.first if start else data.steps,
        steps=facts.study.settings.certification_scenes * data.horizon,
        names=of_names(data.vms),
        loads=of_fleet(table),
    )


def refuse_chosen_start(span: Span, now: int) -> None:
    """The cosignature must be what starts the span. Any later start is the operator's choice."""
    if not span.stamps.dated:
        return
    choice = "The operator, and not your cosignature, would pick the period that is tested"
    last = span.at(span.history - 1)
    if last > now * MILLION:
        zone = ". Its times state no zone, so they are read as UTC" if span.stamps.kind == "wall" else ""
        raise MalformedError(
            f"refused: the history ends in the future, at {span.moment(last)}, and your clock says "
            f"{utc(now)}. {choice}{zone}"
        )
    if span.at(span.earliest - 1) > (now + LONGEST_WAIT) * MILLION:
        start = span.moment(span.at(span.earliest))
        raise MalformedError(
            f"refused: the commitment puts off its test until {start}, and your clock says {utc(now)}. "
            f"{choice}"
        )


def shared(span: Span, earlier: Span) -> str | None:
    """What shows two spans to be of one fleet, if anything does."""
    if span.loads.growth_since(earlier.loads) is not None:
        return "loads"
    if span.names.growth_since(earlier.names, SHARED_NAMES) is not None:
        return "VM names"
    return None


def may_overlap(span: Span, cosigned_at: int, earlier: Span, earlier_at: int) -> bool:
    if not (span.stamps.dated and earlier.stamps.dated):
        if span.stamps.kind != earlier.stamps.kind:
            return True  # clocks of two kinds cannot be compared
        growth = span.loads.growth_since(earlier.loads)
        if growth is not None:  # steps can be numbered afresh, so the loads are the better clock
            return -span.steps < growth < earlier.steps
    start, end = span.ends(cosigned_at)
    earlier_start, earlier_end = earlier.ends(earlier_at)
    return start < earlier_end and earlier_start < end
