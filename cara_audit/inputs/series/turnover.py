"""VMs that have gone from later loads, told apart from a file that is cut short, wrong, or renames them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw, use
from cara_audit.inputs.headers import words
from cara_audit.inputs.series.clock import Clock
from cara_audit.words import counted, quoted, some

_MOST_GONE = Fraction(1, 3)  # of the VMs
_MOST_ABSENT = Fraction(1, 2)  # of the VMs, under --partial zero
_RAGGED = 100  # An export's series end within one step in so many of each other.


def needs(span: Clock) -> str:
    if not span.steps:
        return f"loads are wanted from {span.show(0)} on"
    steps = counted(span.steps, "step")
    return f"Certification needs the {steps} from {span.show(0)} to {span.show(span.steps - 1)}"


@dataclass(frozen=True)
class Turnover:
    """Each VM has loads from step `starts` to before step `stops`, or none and both are 0.

    The file must cover `span`. `running` are the VMs that it is expected to have, and `new` its other names.
    """

    name: str
    span: Clock
    vms: tuple[str, ...]
    starts: np.ndarray
    stops: np.ndarray
    running: np.ndarray
    new: Sequence[str]

    def steps_of_all(self, whole: bool) -> int:
        """The steps that every VM reaches, but for a few that have gone.

        With `whole`, no VM that covers the span counts as gone.
        """
        self._refuse_late(Fraction(0))
        usual = self._usual_stop(_MOST_GONE)
        ragged = self.stops >= max(1, usual - max(1, usual // _RAGGED))
        if whole:
            ragged |= self.stops >= self.span.steps
        if (short := ragged & (self.stops < self.span.steps)).any():
            raise Flaw(self._lacks(short, "ends too soon"), "export a few more steps, to show if it has gone")
        return int(self.stops[ragged].min())

    def steps_of_most(self) -> int:
        """The steps that half of the VMs reach, where any may come or go."""
        self._refuse_late(_MOST_ABSENT)
        return self._usual_stop(_MOST_ABSENT)

    def refuse_renamed(self, gone: np.ndarray) -> None:
        """One name within another, as web-1 is in WEB-1.example.org, is one VM."""
        lost = self._names(gone & self.running)
        for shorter, longer in ((lost, self.new), (self.new, lost)):
            whole = {"".join(words(name)).casefold(): name for name in shorter}
            for name in longer:
                for twin in filter(None, map(whole.get, _runs_of_words(name))):
                    old, new = (twin, name) if shorter is lost else (name, twin)
                    raise Flaw(
                        f"{self.name}: {quoted(old)} seems to be renamed {quoted(new)}, and not to have gone",
                        "give it its old name in the file",
                        f"remove {quoted(new)} if that is another VM",
                    )

    def refuse_cut_short(self, gone: np.ndarray, last: str | None, wary: bool) -> None:
        """A file in order of VM that ends within the loads of `last`, and lacks others, has lost its end.

        With `wary`, it need lack no other.
        """
        if last is None or last not in self.vms:
            return
        vm = self.vms.index(last)
        if gone[vm] and (wary or (self.running & (self.stops == 0)).any()):
            raise Flaw(
                f"{self.name}: it seems cut short: it ends in the middle of the loads of {quoted(last)}, "
                f"before {self.span.show(self.stops[vm])}",
                "export it again",
                "if that VM has gone, end the file with a row for it whose load is empty",
            )

    def _usual_stop(self, most_earlier: Fraction) -> int:
        stops = np.sort(self.stops[self.running] if self.running.any() else self.stops.max(keepdims=True))
        usual = int(stops[int(most_earlier * len(stops))])
        if usual >= max(self.span.steps, 1):
            return usual
        short = self.running & (self.stops < max(self.span.steps, 1))
        if self.stops[short].any():
            raise InputError(f"{self._lacks(short, 'ends too soon')}; these are too many to count as gone")
        missing = self._names(short)
        instead = f"; it has {some(self.new)}, which the history does not" if self.new else ""
        raise InputError(
            f"{self.name}: no later loads for {counted(len(missing), 'VM')} of the {len(self.vms):,} "
            f"that were committed, too many to count as gone: {some(missing, 12)}{instead}"
        )

    def _refuse_late(self, most: Fraction) -> None:
        late = self.running & (self.starts > 0)
        if int(late.sum()) > most * int(self.running.sum()):
            idle = use("use {} if an absent VM is idle", partial="zero")
            raise Flaw(self._lacks(late, "starts too late"), "export from an earlier time", idle)

    def _lacks(self, which: np.ndarray, what: str) -> str:
        vm = int(np.argmax(which & (self.stops > 0)))
        return (
            f"{self.name}: {needs(self.span)}; it {what} for {some(self._names(which), 12)} "
            f"({quoted(self.vms[vm])} has loads from {self.span.show(self.starts[vm])} to "
            f"{self.span.show(self.stops[vm] - 1)})"
        )

    def _names(self, which: np.ndarray) -> list[str]:
        return [self.vms[vm] for vm in np.flatnonzero(which)]


def _runs_of_words(name: str) -> Iterator[str]:
    parts = [word.casefold() for word in words(name)]
    for start in range(len(parts)):
        for stop in range(start + 1, len(parts) + 1):
            yield "".join(parts[start:stop])
