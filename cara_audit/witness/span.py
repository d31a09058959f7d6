"""The span of later loads that a commitment will be tested on, and whether two such spans meet."""

from dataclasses import dataclass

from cara_audit.account.phrases import utc
from cara_audit.account.witness import moment
from cara_audit.errors import MalformedError
from cara_audit.facts.cosigning import Window
from cara_audit.facts.study import MILLION, Stamps
from cara_audit.witness.marks import SHARED_NAMES, Marks

LONGEST_WAIT = 3600  # seconds. A stamped run names a start that is only some minutes ahead


@dataclass(frozen=True)
class Span:
    stamps: Stamps
    history: int  # the steps that were learnt from
    earliest: int  # the first step that the commitment itself allows
    steps: int  # of Certification
    names: Marks
    loads: Marks

    def window(self, cosigned_at: int) -> Window:
        first = self.earliest
        if self.stamps.dated:
            first = max(first, (cosigned_at * MILLION - self.stamps.origin) // self.stamps.length + 1)
        return Window(self.stamps, self.stamps.at(first), self.stamps.at(first + self.steps), self.steps)


def refuse_chosen_start(span: Span, now: int) -> None:
    """The cosignature must be what starts the span. Any later start is the operator's choice."""
    if not span.stamps.dated:
        return
    choice = "The operator, and not your cosignature, would pick the period that is tested"
    last = span.stamps.at(span.history - 1)
    if last > now * MILLION:
        zone = ". Its times state no zone, so they are read as UTC" if span.stamps.kind == "wall" else ""
        raise MalformedError(
            f"refused: the history ends in the future, at {moment(span.stamps, last)}, and your clock says "
            f"{utc(now)}. {choice}{zone}",
            code="future-history",
        )
    if span.stamps.at(span.earliest - 1) > (now + LONGEST_WAIT) * MILLION:
        start = moment(span.stamps, span.stamps.at(span.earliest))
        raise MalformedError(
            f"refused: the commitment puts off its test until {start}, and your clock says {utc(now)}. "
            f"{choice}",
            code="put-off",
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
    ours = span.window(cosigned_at)
    theirs = earlier.window(earlier_at)
    return ours.start < theirs.end and theirs.start < ours.end
